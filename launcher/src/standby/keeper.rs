//! The process that prepares one guest, holds it, and hands it to a launcher.
//!
//! A user of the library has no executable of ours to start, so the keeper is a fork of its caller.
//! That may have had other threads, so the keeper neither allocates nor takes a lock: all that it
//! will say has been put together beforehand.

use std::cell::{Cell, OnceCell};
use std::ffi::CString;
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::time::{Duration, Instant};

use memchr::memmem;
use rustix::event::{PollFd, PollFlags};
use rustix::fs::Access;
use rustix::io::FdFlags;
use rustix::net::{SendFlags, SocketFlags};
use rustix::process::{Pid, Signal, WaitOptions};
use sysinit::wire::{self, Frame};

use super::daemon;
use super::message::{self, DaemonRequest, Ends};
use super::room::Slot;
use crate::host::{ProcessBuilder, processor};

/// The host must have had nothing better to do at this many looks in a row.
const QUIET_LOOKS: u32 = 5;
const LOOK_INTERVAL: Duration = Duration::from_millis(20);
/// A guest that is silent for this long while it is prepared has hung.
const LONGEST_SILENCE: Duration = Duration::from_secs(60);
const STOP: &[u8] = br#"{"execute":"stop","id":"has stopped"}"#;

/// Frames for the guest, and the kind of frame by which it shows that it is through with them.
pub struct Exchange {
    pub frames: Vec<u8>,
    pub answer: u8,
}

/// A directory that QEMU opens by its path, and which directory that must be.
pub struct Shown {
    pub path: CString,
    pub device: u64,
    pub inode: u64,
}

/// All that a keeper needs.
pub struct DaemonConfig {
    pub slot: Slot,
    pub time: Duration,
    /// The commands that take the snapshot in are already on their way to the monitor.
    pub ends: Ends,
    /// What QEMU inherits.
    pub qemus: Vec<OwnedFd>,
    /// The state of the snapshot's devices, and the stream on which QEMU expects it.
    pub state: Vec<u8>,
    pub migration: OwnedFd,
    pub shown: Vec<Shown>,
    pub rehearsal: Vec<Exchange>,
}

impl DaemonConfig {
    /// Starts the keeper, which starts `qemu` when the host has time for that.
    #[allow(unsafe_code)]
    pub fn start(mut self, mut qemu: Command) -> io::Result<()> {
        let kept = self.descriptors();
        let executable = CString::new(qemu.get_program().as_encoded_bytes())?;
        let stderr = self.ends.words.try_clone()?;
        let cores = processor::cores() as u32;
        // `Command` forks, and executes QEMU in whichever process returns from here.
        let keep = move || -> io::Result<()> {
            // SAFETY: from here on only `self` is used, whose descriptors are kept.
            unsafe { daemon::detach(c"launcher-keeper", &kept) }?;
            let mut keeper = Keeper::new(&mut self);
            // `Command` could no longer report that QEMU has gone, and would abort.
            if keeper.await_quiet(cores).is_ok()
                && rustix::fs::access(&executable, Access::EXEC_OK).is_ok()
            {
                let own_id = rustix::process::getpid();
                // SAFETY: the child makes a few system calls, and executes QEMU.
                match unsafe { daemon::fork() } {
                    Ok(None) => return keeper.become_qemu(own_id),
                    Ok(Some(qemu)) => keeper.tend(qemu),
                    Err(_) => {}
                }
            }
            keeper.orders.slot.vacate();
            daemon::exit()
        };
        // SAFETY: `keep` neither allocates nor takes a lock.
        unsafe { qemu.pre_exec(keep) };
        let builder = ProcessBuilder::new(&mut qemu).stderr(stderr);
        builder.survive_parent().spawn()?.wait(Duration::MAX);
        Ok(())
    }

    fn descriptors(&self) -> Vec<RawFd> {
        let mut all = vec![self.migration.as_fd()];
        all.extend(self.slot.descriptors());
        all.extend(self.ends.all());
        all.extend(self.qemus.iter().map(AsFd::as_fd));
        let mut numbers: Vec<RawFd> = all.iter().map(AsRawFd::as_raw_fd).collect();
        numbers.sort();
        numbers
    }
}

/// Why the guest will wait no longer.
#[derive(Clone, Copy)]
enum Over {
    /// Its time is up, or a launcher has come.
    AsPlanned,
    Failed(&'static str),
}

impl From<rustix::io::Errno> for Over {
    fn from(_: rustix::io::Errno) -> Self {
        Self::Failed("QEMU has ended, or a file of the cache has gone")
    }
}

struct Keeper<'a> {
    orders: &'a mut DaemonConfig,
    deadline: Cell<Instant>,
    is_ready: bool,
    /// The launcher that has taken the guest or dismissed it, and waits for its end.
    visitor: OnceCell<(DaemonRequest, OwnedFd)>,
}

impl<'a> Keeper<'a> {
    fn new(orders: &'a mut DaemonConfig) -> Self {
        Self {
            deadline: Cell::new(Instant::now() + orders.time),
            orders,
            is_ready: false,
            visitor: OnceCell::new(),
        }
    }

    /// Preparing a guest costs about as much as a run, so it must not stand in the way of one.
    fn await_quiet(&self, cores: u32) -> Result<(), Over> {
        let mut looks = 0;
        while looks < QUIET_LOOKS {
            self.wait(None, LOOK_INTERVAL)?;
            let is_quiet = processor::runnable() <= cores || self.orders.slot.is_room_empty();
            looks = if is_quiet { looks + 1 } else { 0 };
        }
        Ok(())
    }

    fn become_qemu(&self, keeper: Pid) -> io::Result<()> {
        crate::host::die_with(keeper)?;
        rustix::process::setpgid(None, None)?;
        for fd in &self.orders.qemus {
            rustix::io::fcntl_setfd(fd, FdFlags::empty())?;
        }
        Ok(())
    }

    /// Stays with `qemu` to its end.
    fn tend(&mut self, qemu: Pid) {
        self.orders.qemus.clear();
        match self.prepare() {
            Ok(()) => {
                self.is_ready = true;
                // The monitor hangs up if QEMU ends.
                let monitor = PollFd::new(&self.orders.ends.monitor, PollFlags::empty());
                let _ = self.wait(Some(monitor), Duration::MAX);
            }
            Err(Over::Failed(cause)) => {
                let _ = self
                    .orders
                    .slot
                    .tell_of_failure(cause, &self.orders.ends.words);
            }
            Err(Over::AsPlanned) => {}
        }
        self.orders.slot.withdraw();
        let taker = match self.visitor.get() {
            Some((DaemonRequest::Take, connection)) => Some(connection),
            _ => None,
        };
        if let Some(taker) = taker {
            self.hand_over(taker);
        }
        let _ = rustix::process::kill_process(qemu, Signal::KILL);
        let ended = rustix::process::waitpid(Some(qemu), WaitOptions::empty());
        self.orders.slot.vacate();
        if let (Some(taker), Ok(Some((_, status)))) = (taker, ended) {
            let status = status.as_raw().to_le_bytes();
            let _ = rustix::net::send(taker, &status, SendFlags::NOSIGNAL);
        }
    }

    /// Restores the guest, rehearses it, and stops it.
    fn prepare(&self) -> Result<(), Over> {
        let orders = &*self.orders;
        self.send(&orders.migration, &orders.state)?;
        self.await_monitor(b"\"RESUME\"")?;
        for directory in &orders.shown {
            let found = rustix::fs::stat(&directory.path)?;
            if (found.st_dev, found.st_ino) != (directory.device, directory.inode) {
                return Err(Over::Failed("a shown directory was replaced"));
            }
        }
        for exchange in &orders.rehearsal {
            self.send(&orders.ends.channel, &exchange.frames)?;
            self.await_frame(exchange.answer)?;
        }
        self.send(&orders.ends.monitor, STOP)?;
        self.await_monitor(b"has stopped")?;
        orders.slot.empty_stage()?;
        Ok(orders.slot.announce()?)
    }

    /// Returns when the `taker` is through with the guest, or its QEMU has ended.
    fn hand_over(&self, taker: &OwnedFd) {
        let ends = &self.orders.ends;
        if ends.send(taker).is_err() {
            return;
        }
        let mut polled = [
            PollFd::new(taker, PollFlags::IN),
            PollFd::new(&ends.monitor, PollFlags::empty()),
        ];
        while rustix::event::poll(&mut polled, None).is_err() {}
        // A QEMU that has closed its monitor gets a moment to end with its own status.
        let [taker, _] = &mut polled;
        let moment = Duration::from_millis(200).try_into().ok();
        let _ = rustix::event::poll(std::slice::from_mut(taker), moment.as_ref());
    }

    /// Waits for `event` or for `timeout`, and says whether the event came. It answers launchers
    /// meanwhile.
    fn wait(&self, event: Option<PollFd<'_>>, timeout: Duration) -> Result<bool, Over> {
        let start = Instant::now();
        let listener = &self.orders.slot.listener;
        loop {
            let left = self.deadline.get().checked_duration_since(Instant::now());
            let left = left.ok_or(Over::AsPlanned)?;
            let Some(timeout) = timeout.checked_sub(start.elapsed()) else {
                return Ok(false);
            };
            let nothing = PollFd::new(listener, PollFlags::empty());
            let mut polled = [
                PollFd::new(listener, PollFlags::IN),
                event.clone().unwrap_or(nothing),
            ];
            let _ = rustix::event::poll(&mut polled, left.min(timeout).try_into().ok().as_ref());
            let [has_visitor, has_event] = polled.map(|fd| !fd.revents().is_empty());
            if has_visitor {
                self.answer_visitor(listener.as_fd())?;
            }
            if has_event {
                return Ok(true);
            }
        }
    }

    fn answer_visitor(&self, listener: BorrowedFd<'_>) -> Result<(), Over> {
        let connection = rustix::net::accept_with(listener, SocketFlags::CLOEXEC)?;
        match message::admit(&connection).and_then(|()| DaemonRequest::receive(&connection)) {
            Ok(DaemonRequest::Renew(time)) => self.deadline.set(Instant::now() + time),
            Ok(DaemonRequest::Take) if !self.is_ready => {}
            Ok(request) => {
                let _ = self.visitor.set((request, connection));
                return Err(Over::AsPlanned);
            }
            Err(_) => {}
        }
        Ok(())
    }

    fn await_socket(&self, socket: &OwnedFd, state: PollFlags) -> Result<(), Over> {
        let is_ready = self.wait(Some(PollFd::new(socket, state)), LONGEST_SILENCE)?;
        if is_ready {
            Ok(())
        } else {
            Err(Over::Failed("QEMU or the guest does not answer"))
        }
    }

    fn send(&self, socket: &OwnedFd, mut bytes: &[u8]) -> Result<(), Over> {
        while !bytes.is_empty() {
            self.await_socket(socket, PollFlags::OUT)?;
            let count =
                rustix::net::send(socket, bytes, SendFlags::NOSIGNAL | SendFlags::DONTWAIT)?;
            bytes = &bytes[count..];
        }
        Ok(())
    }

    /// It reads no further than it must, since the rest is for the launcher that takes the guest.
    fn next_byte(&self, socket: &OwnedFd) -> Result<u8, Over> {
        self.await_socket(socket, PollFlags::IN)?;
        let mut byte = [0];
        match rustix::io::read(socket, &mut byte[..])? {
            0 => Err(Over::Failed("QEMU has ended")),
            _ => Ok(byte[0]),
        }
    }

    /// Reads the monitor's lines up to the one that holds `text`.
    fn await_monitor(&self, text: &[u8]) -> Result<(), Over> {
        loop {
            let mut line = [0; 1024];
            for place in &mut line {
                *place = self.next_byte(&self.orders.ends.monitor)?;
                if *place == b'\n' {
                    break;
                }
            }
            if memmem::find(&line, text).is_some() {
                return Ok(());
            }
            if memmem::find(&line, b"\"error\"").is_some() {
                return Err(Over::Failed("QEMU has refused a command"));
            }
        }
    }

    /// Reads the guest's frames up to one of this `kind`.
    fn await_frame(&self, kind: u8) -> Result<(), Over> {
        const FAILED: Over = Over::Failed("the rehearsal has failed");
        let mut bytes = [0; 1024];
        let mut length = 0;
        loop {
            *bytes.get_mut(length).ok_or(FAILED)? = self.next_byte(&self.orders.ends.channel)?;
            length += 1;
            match wire::split(&bytes[..length]) {
                Ok(None) => {}
                Ok(Some(frame)) if frame.kind == kind => return Ok(()),
                Ok(Some(frame)) if frame.kind != wire::Failure::KIND => length = 0,
                _ => return Err(FAILED),
            }
        }
    }
}
