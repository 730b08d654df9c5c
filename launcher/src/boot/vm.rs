//! A running guest: its QEMU, its channel, its console and its watchdog.

use std::os::fd::BorrowedFd;
use std::sync::MutexGuard;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags};
use serde::{Deserialize, Serialize};
use sysinit::wire::{self, Ping, ToHost};

use super::affinity::CpuPin;
use super::channel::{Channel, ReceivedFrame};
use super::connections::{Connections, LauncherEnds, StandaloneConsoles};
use super::console::KernelConsole;
use super::console_reader::ConsoleReader;
use super::guest_failure::GuestFailure;
use super::launch::qemu_command;
use super::qemu_process::QemuProcess;
use super::watchdog::{TICK, Watchdog};
use crate::error::{Context, Result};
use crate::host::ScratchDir;
use crate::host::{ProcessBuilder, quoted};
use crate::journal::Journal;
use crate::machine::{BootSource, Machine};
use crate::payload::Item;
use crate::qemu::{Qemu, Qmp, kvm};

/// After this much silence the guest is pinged, and after that much its console is believed.
const PING_AFTER: Duration = Duration::from_secs(1);
const BELIEVE_CONSOLE_AFTER: Duration = Duration::from_secs(3);
/// The most that is kept of an init's message.
const MESSAGE_BYTES: usize = 4096;

/// A descriptor to wait for beside the guest, and what its owner calls it.
pub struct WatchedFd<'a, Name> {
    pub name: Name,
    pub fd: PollFd<'a>,
}

/// The version of the protocol that a guest's init speaks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ProtocolVersion {
    #[serde(rename = "First")]
    V1,
    /// It adds the prelude, process groups, stops, and credit for the stdin that has been read.
    #[serde(rename = "Second")]
    V2,
}

pub struct Vm {
    pub qemu: Box<dyn QemuProcess>,
    pub qmp: Qmp,
    pub channel: Channel,
    pub consoles: Option<StandaloneConsoles>,
    pub watchdog: Watchdog,
    pub machine: Machine,
    pub protocol: ProtocolVersion,
    /// The root of a kernel that takes no initramfs, if that is a directory.
    pub boot_directory: Option<ScratchDir>,
    console: ConsoleReader,
    /// No further ping is due until the guest has spoken.
    is_pinged: bool,
    pinned: Option<CpuPin>,
}

impl Vm {
    /// `files` are those whose descriptors `origin` names.
    pub fn start(
        qemu: &Qemu,
        machine: &Machine,
        origin: BootSource<'_>,
        files: &[BorrowedFd<'_>],
        console: KernelConsole,
        journal: &Journal,
    ) -> Result<Self> {
        let mut command = qemu_command(qemu, machine)?;
        let Connections {
            launcher_ends,
            qemu_ends,
        } = Connections::new(machine.link, &mut command).context("connect to", "QEMU")?;
        command.args(machine.arguments(origin, &qemu_ends.numbers()));
        journal.detail(format_args!("running {}", quoted(&command)));

        let inherited = [&qemu_ends.descriptors(), files].concat();
        let mut start = move || {
            let builder = ProcessBuilder::new(&mut command).inherit(&inherited);
            builder.spawn().context("run", qemu.path.display())
        };
        let is_brief =
            matches!(origin, BootSource::Snapshot { .. }) && machine.smp == 1 && !machine.kvm;
        let (process, pinned) = if is_brief {
            CpuPin::start(start)
        } else {
            (start(), None)
        };

        let mut vm = Self::attach(Box::new(process?), launcher_ends, machine, console)?;
        vm.qmp.negotiate();
        vm.pinned = pinned;
        Ok(vm)
    }

    /// The guest of a QEMU that runs already.
    pub(super) fn attach(
        qemu: Box<dyn QemuProcess>,
        launcher_ends: LauncherEnds,
        machine: &Machine,
        console: KernelConsole,
    ) -> Result<Self> {
        let watchdog = Watchdog::new(machine)?;
        Ok(Self {
            qemu,
            qmp: Qmp::new(launcher_ends.monitor, watchdog.deadline)
                .context("connect to", "QEMU")?,
            channel: Channel::new(launcher_ends.channel, machine.transport)
                .context("connect to", "QEMU")?,
            consoles: launcher_ends.consoles,
            watchdog,
            machine: machine.clone(),
            protocol: ProtocolVersion::V1,
            boot_directory: None,
            console: ConsoleReader::start(launcher_ends.console, console)
                .context("read", "the console")?,
            is_pinged: true,
            pinned: None,
        })
    }

    pub fn console(&self) -> MutexGuard<'_, KernelConsole> {
        self.console.lock()
    }

    /// Sends what is queued, and waits for the guest, for one of `others`, or for `timeout`.
    /// It gives the names of those `others` to which something has happened.
    pub fn wait<Name: Copy>(
        &mut self,
        others: &[WatchedFd<'_, Name>],
        timeout: Duration,
    ) -> Result<Vec<Name>, GuestFailure> {
        if !self.is_pinged && self.watchdog.silence() > PING_AFTER {
            self.channel.send(Ping::KEEP_ALIVE);
            self.is_pinged = true;
        }
        self.channel.write()?;
        if let Some(pinned) = self
            .pinned
            .take_if(|pinned| pinned.is_due(self.channel.traffic))
        {
            pinned.release();
        }

        let mut interest = PollFlags::IN;
        interest.set(PollFlags::OUT, self.channel.wants_to_write());
        let mut polled = vec![PollFd::from_borrowed_fd(self.channel.fd(), interest)];
        polled.extend(others.iter().map(|other| other.fd.clone()));
        let _ = rustix::event::poll(&mut polled, timeout.min(TICK).try_into().ok().as_ref());
        let own = polled.remove(0).revents();
        let mut ready = Vec::new();
        for (other, fd) in others.iter().zip(polled) {
            if !fd.revents().is_empty() {
                ready.push(other.name);
            }
        }

        // A guest that takes a long upload says nothing meanwhile.
        if own.contains(PollFlags::OUT) {
            self.watchdog.reset();
        }
        if !(own - PollFlags::OUT).is_empty() && self.channel.read()? {
            self.watchdog.reset();
            self.is_pinged = false;
        }
        self.check_liveness()?;
        Ok(ready)
    }

    /// Notices a guest that has stopped while its QEMU lives on.
    pub fn check_liveness(&mut self) -> Result<(), GuestFailure> {
        if self.watchdog.has_expired() {
            return Err(GuestFailure::Unresponsive);
        }
        // A program can put any text on the console, so that only shortens the wait for a guest
        // that is silent.
        let is_silent = self.watchdog.silence() > BELIEVE_CONSOLE_AFTER;
        if is_silent && self.watchdog.deadline.is_some() && self.console().has_announced_stop() {
            return Err(GuestFailure::Stopped);
        }
        if self.watchdog.silence() > PING_AFTER && self.has_kvm_failed() {
            return Err(GuestFailure::Stopped);
        }
        self.qemu.stderr().trim();
        Ok(())
    }

    pub fn has_kvm_failed(&self) -> bool {
        self.machine.kvm && kvm::find_fatal_error(&self.qemu.stderr().text()).is_some()
    }

    /// The next frame that has arrived, other than those that every stage takes alike.
    pub fn frame(&mut self) -> Result<Option<ReceivedFrame>, GuestFailure> {
        while let Some(received) = self.channel.frame()? {
            match received.read() {
                ToHost::Ping(Ping::KEEP_ALIVE) => {}
                ToHost::Log(log) => self.console().replay(log.bytes),
                ToHost::Failure(wire::Failure { errno, message }) => {
                    let message = &message[..message.len().min(MESSAGE_BYTES)];
                    return Err(GuestFailure::InitFailed {
                        errno: errno as i32,
                        message: String::from_utf8_lossy(message).into(),
                    });
                }
                _ => return Ok(Some(received)),
            }
        }
        Ok(None)
    }

    /// Waits for such a frame.
    fn await_frame(&mut self) -> Result<ReceivedFrame, GuestFailure> {
        // Chatter keeps the guest's own watchdog quiet, so this one heeds only the progress of an
        // upload.
        let mut progress = self.watchdog.clone();
        loop {
            if let Some(received) = self.frame()? {
                return Ok(received);
            }
            if progress.has_expired() {
                return Err(GuestFailure::Unresponsive);
            }
            let sent = self.channel.bulk.count();
            self.wait::<()>(&[], TICK)?;
            if self.channel.bulk.count() != sent {
                progress.reset();
            }
        }
    }

    /// Waits until the guest has booted.
    pub fn await_hello(&mut self) -> Result<(), GuestFailure> {
        let version = match self.await_frame()?.read() {
            ToHost::GuestHello(hello) => hello.version,
            other => return Err(GuestFailure::unexpected(other.kind())),
        };
        // Inits that are already built keep working.
        self.protocol = match version {
            1 => ProtocolVersion::V1,
            wire::VERSION => ProtocolVersion::V2,
            _ => {
                let newest = wire::VERSION;
                return Err(GuestFailure::ProtocolViolation(format!(
                    "protocol version {version}, and this launcher speaks {newest}"
                )));
            }
        };
        // A kernel boots on with what it could unpack of an initramfs.
        if self.console().ran_out_of_memory {
            return Err(GuestFailure::OutOfMemory);
        }
        Ok(())
    }

    /// Sends `items`, and waits until the guest has followed them.
    pub fn upload(&mut self, items: Vec<Item>) -> Result<(), GuestFailure> {
        self.channel.bulk.extend(items);
        self.channel.bulk.extend([Item::frame(Ping::UPLOADED)]);
        match self.await_frame()?.read() {
            ToHost::Ping(_) => Ok(()),
            other => Err(GuestFailure::unexpected(other.kind())),
        }
    }

    /// Ends QEMU at once, and reads the last of the console.
    pub fn stop(&mut self) {
        self.qemu.kill();
        // The keeper sees to a QEMU that cannot be in the middle of a write.
        if self.qemu.child().is_some() || self.machine.has_writable_export() {
            self.qemu.wait(Duration::from_secs(10));
        }
        self.console.catch_up();
        self.console().end_line();
    }
}
