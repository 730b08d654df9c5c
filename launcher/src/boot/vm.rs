//! A running guest: its QEMU process, its kernel's console, the watchdog that detects a hang, and
//! the *channel*. The channel is the serial port over which the launcher and the guest's init
//! exchange protocol messages, called *frames*.

use std::os::fd::BorrowedFd;
use std::sync::MutexGuard;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags};
use serde::{Deserialize, Serialize};
use sysinit::wire::{self, Ping, ToHost};

use super::affinity::CpuPin;
use super::channel::{Channel, ReceivedFrame};
use super::connections::{LauncherSideFds, QemuConnections, StandaloneConsoles};
use super::console::KernelConsole;
use super::console_reader::ConsoleReader;
use super::guest_failure::GuestFailure;
use super::launch::qemu_command;
use super::qemu_process::QemuProcess;
use super::watchdog::{TICK, Watchdog};
use crate::cancel;
use crate::error::{Context, Result};
use crate::host::ScratchDir;
use crate::host::{ProcessBuilder, quoted};
use crate::journal::Journal;
use crate::machine::{BootSource, Machine};
use crate::payload::PayloadItem;
use crate::qemu::{Qemu, Qmp, kvm};

/// The launcher pings a guest that has sent nothing for this long.
const PING_AFTER: Duration = Duration::from_secs(1);
/// A panic or shutdown message on the console is believed only once the guest has also sent the
/// launcher nothing for this long.
const TRUST_CONSOLE_AFTER: Duration = Duration::from_secs(3);
/// An error message from the init is truncated to this many bytes.
const MAX_MESSAGE_BYTES: usize = 4096;

/// An extra file descriptor for [`Vm::wait`] to poll, with the name that `wait` returns to the
/// caller when the descriptor is ready.
pub struct ExtraPollFd<'a, Name> {
    pub name: Name,
    pub fd: PollFd<'a>,
}

/// The version of the protocol that a guest's init speaks with the launcher. Snapshots store this
/// value as `First` or `Second`, so those serde names must not change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ProtocolVersion {
    /// Version 1, which is still supported because users may have inits that were built for it.
    #[serde(rename = "First")]
    V1,
    /// Version 2 adds `-before` and `-user`, signals to process groups, job control, and flow
    /// control for stdin.
    #[serde(rename = "Second")]
    V2,
}

/// A running guest: its QEMU process, and the launcher's connections to it.
pub struct Vm {
    pub qemu: Box<dyn QemuProcess>,
    pub qmp: Qmp,
    pub channel: Channel,
    /// The host's ends of the guest's consoles, in a `-standalone` run only. In such a run the
    /// user's program is PID 1, and does its input and output through consoles. The code that
    /// forwards the program's streams later takes the consoles out of this field.
    pub consoles: Option<StandaloneConsoles>,
    pub watchdog: Watchdog,
    pub machine: Machine,
    pub protocol: ProtocolVersion,
    /// The directory that a kernel without initramfs support mounts as its root. It must exist for
    /// as long as the guest runs.
    pub boot_directory: Option<ScratchDir>,
    console: ConsoleReader,
    /// Whether a ping is unanswered. No further ping is sent until the guest has sent something.
    is_pinged: bool,
    /// Set while QEMU is restricted to one CPU.
    pinned: Option<CpuPin>,
}

impl Vm {
    /// Starts QEMU, without waiting for the guest to boot. QEMU inherits the descriptors in
    /// `files`, which must include every descriptor that `source` refers to.
    pub fn start(
        qemu: &Qemu,
        machine: &Machine,
        source: BootSource<'_>,
        files: &[BorrowedFd<'_>],
        console: KernelConsole,
        journal: &Journal,
    ) -> Result<Self> {
        let mut command = qemu_command(qemu, machine)?;
        let QemuConnections {
            launcher_ends,
            qemu_ends,
        } = QemuConnections::new(machine.connection, &mut command).context("connect to", "QEMU")?;
        command.args(machine.arguments(source, &qemu_ends.numbers()));
        journal.detail(format_args!("running {}", quoted(&command)));

        let inherited = [&qemu_ends.descriptors(), files].concat();
        let mut start = move || {
            let builder = ProcessBuilder::new(&mut command).inherit(&inherited);
            builder.spawn().context("run", qemu.path.display())
        };
        let benefits_from_pinning =
            matches!(source, BootSource::Snapshot { .. }) && machine.smp == 1 && !machine.kvm;
        let (process, pinned) = if benefits_from_pinning {
            CpuPin::start(start)
        } else {
            (start(), None)
        };

        let mut vm = Self::attach(Box::new(process?), launcher_ends, machine, console)?;
        vm.qmp.negotiate();
        vm.pinned = pinned;
        Ok(vm)
    }

    /// Returns the `Vm` for a QEMU that is already running.
    pub(super) fn attach(
        qemu: Box<dyn QemuProcess>,
        launcher_ends: LauncherSideFds,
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

    /// Sends the queued messages to the guest, and waits until the connection to the guest or one
    /// of `others` is ready. Waits for at most `timeout`, and never longer than [`TICK`]. Returns
    /// the names of those `others` that are ready.
    pub fn wait<Name: Copy>(
        &mut self,
        others: &[ExtraPollFd<'_, Name>],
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

        // Reset the watchdog when the socket becomes writable. A guest sends nothing during a long
        // upload, but new room in the socket shows that it is still reading.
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

    /// Fails if the guest has hung or stopped although its QEMU is still running.
    pub fn check_liveness(&mut self) -> Result<(), GuestFailure> {
        if self.watchdog.has_expired() {
            return Err(GuestFailure::Unresponsive);
        }
        // The user's program can print any text on the console, including a fake panic message. So
        // such a message counts only if the guest has also gone silent. The message then merely
        // saves waiting for the watchdog's full deadline.
        let is_silent = self.watchdog.silence() > TRUST_CONSOLE_AFTER;
        if is_silent && self.watchdog.deadline.is_some() && self.console().has_announced_stop() {
            return Err(GuestFailure::Stopped);
        }
        if self.watchdog.silence() > PING_AFTER && self.has_kvm_failed() {
            return Err(GuestFailure::Stopped);
        }
        self.qemu.stderr().trim();
        Ok(())
    }

    /// Returns whether QEMU has reported that KVM stopped the guest.
    pub fn has_kvm_failed(&self) -> bool {
        self.machine.kvm && kvm::find_fatal_error(&self.qemu.stderr().text()).is_some()
    }

    /// Returns the next protocol message that has arrived from the guest. Three kinds of message
    /// may come at any time, and are handled here instead of being returned: keep-alive pings, the
    /// kernel's log, and a failure of the init.
    pub fn frame(&mut self) -> Result<Option<ReceivedFrame>, GuestFailure> {
        while let Some(received) = self.channel.frame()? {
            match received.read() {
                ToHost::Ping(Ping::KEEP_ALIVE) => {}
                ToHost::Log(log) => self.console().replay(log.bytes),
                ToHost::Failure(wire::Failure { errno, message }) => {
                    let message = &message[..message.len().min(MAX_MESSAGE_BYTES)];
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

    /// Waits until [`Self::frame`] returns a frame.
    fn await_frame(&mut self) -> Result<ReceivedFrame, GuestFailure> {
        // Any message resets `self.watchdog`, so a guest that sent only pings or log messages would
        // keep this loop going for ever. Therefore use a second watchdog, which is reset only when
        // the upload makes progress.
        let mut progress = self.watchdog.clone();
        loop {
            cancel::check()?;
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

    /// Waits until the guest has booted and its init has announced its protocol version.
    pub fn await_hello(&mut self) -> Result<(), GuestFailure> {
        let version = match self.await_frame()?.read() {
            ToHost::GuestHello(hello) => hello.version,
            other => return Err(GuestFailure::unexpected(other.kind())),
        };
        // Accept version 1 too, because inits that were built for it must keep working.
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
        // Check the console for an out-of-memory message even though the init has started. If the
        // initramfs does not fit in memory, the kernel still boots, with some files missing.
        if self.console().ran_out_of_memory {
            return Err(GuestFailure::OutOfMemory);
        }
        Ok(())
    }

    /// Sends `items`, and waits until the guest has processed all of them.
    pub fn upload(&mut self, items: Vec<PayloadItem>) -> Result<(), GuestFailure> {
        self.channel.bulk.extend(items);
        self.channel
            .bulk
            .extend([PayloadItem::frame(Ping::UPLOADED)]);
        match self.await_frame()?.read() {
            ToHost::Ping(_) => Ok(()),
            other => Err(GuestFailure::unexpected(other.kind())),
        }
    }

    /// Kills QEMU, and reads the remaining console output.
    pub fn stop(&mut self) {
        self.qemu.kill();
        // Wait for QEMU to exit if it is this launcher's child. A QEMU that a background daemon
        // started (`-standby`) is reaped by that daemon, so waiting is necessary only if QEMU could
        // still be writing to a shared host directory.
        if self.qemu.child().is_some() || self.machine.has_writable_export() {
            self.qemu.wait(Duration::from_secs(10));
        }
        self.console.catch_up();
        self.console().end_line();
    }
}
