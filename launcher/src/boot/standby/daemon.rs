//! The standby daemon: a background process that restores one guest in advance for `-standby`, owns
//! that guest's QEMU, and hands the guest to a later launcher.
//!
//! A program that uses this crate as a library has no launcher executable to start, so the daemon
//! is a fork of the calling process. Another thread may have held a lock at the moment of the fork,
//! so the daemon must neither allocate nor take a lock. All that the daemon sends is built
//! beforehand, in a [`DaemonConfig`]. `daemon_tests.rs` fails if the daemon uses the heap.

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

use super::detach;
use super::protocol::{self, DaemonRequest, StandbyGuestFds};
use super::slot::StandbyGuestFiles;
use crate::host::{ProcessBuilder, processor};

/// The daemon samples the host's load, and starts QEMU only after the host was idle in this many
/// samples in a row.
const IDLE_SAMPLES: u32 = 5;
const SAMPLE_INTERVAL: Duration = Duration::from_millis(20);
/// A guest that is silent for this long while it is being prepared counts as hung.
const REPLY_TIMEOUT: Duration = Duration::from_secs(60);
/// The QMP command that pauses the guest. Its `id` identifies the reply.
const STOP: &[u8] = br#"{"execute":"stop","id":"has stopped"}"#;

/// One request that is sent to a guest during its warm-up, and the reply to wait for. In the
/// warm-up, the guest runs dummy programs so that QEMU translates the kernel's code in advance.
pub struct WarmUpStep {
    /// The encoded protocol messages to send to the guest's init.
    pub frames: Vec<u8>,
    /// The kind of protocol message that the guest's init sends when it has finished this step.
    pub reply_kind: u8,
}

/// A host directory that QEMU shares with the guest. QEMU opens it by path, so the device and inode
/// numbers are kept to detect that another directory has taken its place.
pub struct SharedDirectory {
    pub path: CString,
    pub device: u64,
    pub inode: u64,
}

/// Everything that the daemon needs to restore a guest and keep it for a later run. The launcher
/// builds this value before it forks the daemon, which must not allocate.
pub struct DaemonConfig {
    pub slot: StandbyGuestFiles,
    /// How long the daemon waits for a launcher before it ends the guest.
    pub lifetime: Duration,
    /// The launcher's ends of the connections to QEMU. The QMP commands that make QEMU load the
    /// snapshot (an incoming migration) have already been written to the monitor socket.
    pub guest: StandbyGuestFds,
    /// The descriptors that QEMU inherits.
    pub qemu_descriptors: Vec<OwnedFd>,
    /// The snapshot's device state.
    pub state: Vec<u8>,
    /// The socket from which QEMU reads `state`.
    pub migration: OwnedFd,
    pub shared_directories: Vec<SharedDirectory>,
    pub warm_up: Vec<WarmUpStep>,
}

impl DaemonConfig {
    /// Forks the daemon, and returns at once. The daemon runs the command `qemu` when the host is
    /// idle.
    #[allow(unsafe_code)]
    pub fn start(mut self, mut qemu: Command) -> io::Result<()> {
        let kept = self.descriptors();
        let executable = CString::new(qemu.get_program().as_encoded_bytes())?;
        let stderr = self.guest.stderr.try_clone()?;
        let cores = processor::cores() as u32;
        // `Command::spawn` forks, calls this closure in the new process, and executes QEMU once the
        // closure returns. The closure turns into the daemon and forks again, and only the daemon's
        // child returns from it and becomes QEMU.
        let run_daemon = move || -> io::Result<()> {
            // SAFETY: `detach` closes all descriptors except `kept`. From here on, only the
            // descriptors in `self` are used, and those are in `kept`.
            unsafe { detach::detach(c"launcher-keeper", &kept) }?;
            let mut daemon = StandbyDaemon::new(&mut self);
            // Check that the QEMU executable still exists before forking. If executing it failed,
            // `Command` would abort the process, because `detach` has closed the pipe on which
            // `Command` reports that error.
            if daemon.await_idle_host(cores).is_ok()
                && rustix::fs::access(&executable, Access::EXEC_OK).is_ok()
            {
                let own_id = rustix::process::getpid();
                // SAFETY: the child makes a few system calls, and executes QEMU.
                match unsafe { detach::fork() } {
                    Ok(None) => return daemon.prepare_qemu_exec(own_id),
                    Ok(Some(qemu)) => daemon.supervise(qemu),
                    Err(_) => {}
                }
            }
            daemon.config.slot.remove();
            detach::exit()
        };
        // SAFETY: `run_daemon` neither allocates nor takes a lock.
        unsafe { qemu.pre_exec(run_daemon) };
        let builder = ProcessBuilder::new(&mut qemu).stderr(stderr);
        builder.survive_parent().spawn()?.wait(Duration::MAX);
        Ok(())
    }

    /// Returns the descriptors that stay open in the daemon, in ascending order.
    fn descriptors(&self) -> Vec<RawFd> {
        let mut all = vec![self.migration.as_fd()];
        all.extend(self.slot.descriptors());
        all.extend(self.guest.all());
        all.extend(self.qemu_descriptors.iter().map(AsFd::as_fd));
        let mut numbers: Vec<RawFd> = all.iter().map(AsRawFd::as_raw_fd).collect();
        numbers.sort();
        numbers
    }
}

/// The reason why a standby daemon stops. A standby daemon is a background process that prepares a
/// guest and keeps it for a later run.
#[derive(Clone, Copy)]
enum StopReason {
    /// The guest has waited for its whole lifetime, or a launcher has taken the guest or asked to
    /// end it.
    Finished,
    /// QEMU or the guest has failed, for this reason.
    Failed(&'static str),
}

impl From<rustix::io::Errno> for StopReason {
    fn from(_: rustix::io::Errno) -> Self {
        Self::Failed("QEMU has ended, or a file or directory has gone")
    }
}

/// The state of the background process that prepares one guest and keeps it for a later run.
struct StandbyDaemon<'a> {
    config: &'a mut DaemonConfig,
    /// The time at which the daemon ends the guest, unless a launcher has taken it by then.
    deadline: Cell<Instant>,
    /// Whether the guest has been restored, has run its dummy programs and is paused, so that a
    /// launcher can take it.
    is_ready: bool,
    /// The request and the connection of a launcher that has taken the guest or asked to end it.
    /// The connection is kept open, because that launcher waits on it until QEMU has exited.
    client: OnceCell<(DaemonRequest, OwnedFd)>,
}

impl<'a> StandbyDaemon<'a> {
    fn new(config: &'a mut DaemonConfig) -> Self {
        Self {
            deadline: Cell::new(Instant::now() + config.lifetime),
            config,
            is_ready: false,
            client: OnceCell::new(),
        }
    }

    /// Waits until the host has an idle CPU, or until no run with `-standby` is in progress.
    /// Preparing a guest takes about as much CPU time as a run, and must not slow down the runs in
    /// progress.
    fn await_idle_host(&self, cores: u32) -> Result<(), StopReason> {
        let mut idle_samples = 0;
        while idle_samples < IDLE_SAMPLES {
            self.wait(None, SAMPLE_INTERVAL)?;
            let is_idle = processor::runnable() <= cores || self.config.slot.is_pool_unused();
            idle_samples = if is_idle { idle_samples + 1 } else { 0 };
        }
        Ok(())
    }

    /// Runs in the daemon's forked child, just before that child executes QEMU. Makes the child die
    /// with the daemon, gives it its own process group, and keeps QEMU's descriptors open across
    /// the `exec`.
    fn prepare_qemu_exec(&self, daemon: Pid) -> io::Result<()> {
        crate::host::die_with(daemon)?;
        rustix::process::setpgid(None, None)?;
        for fd in &self.config.qemu_descriptors {
            rustix::io::fcntl_setfd(fd, FdFlags::empty())?;
        }
        Ok(())
    }

    /// Prepares the guest, waits for a launcher, and finally kills and reaps `qemu`.
    fn supervise(&mut self, qemu: Pid) {
        self.config.qemu_descriptors.clear();
        match self.prepare() {
            Ok(()) => {
                self.is_ready = true;
                // If QEMU exits, `poll` reports a hang-up on the monitor.
                let monitor = PollFd::new(&self.config.guest.monitor, PollFlags::empty());
                let _ = self.wait(Some(monitor), Duration::MAX);
            }
            Err(StopReason::Failed(cause)) => {
                let _ = self
                    .config
                    .slot
                    .record_failure(cause, &self.config.guest.stderr);
            }
            Err(StopReason::Finished) => {}
        }
        self.config.slot.stop_listening();
        let launcher = match self.client.get() {
            Some((DaemonRequest::Take, connection)) => Some(connection),
            _ => None,
        };
        if let Some(launcher) = launcher {
            self.hand_over(launcher);
        }
        let _ = rustix::process::kill_process(qemu, Signal::KILL);
        let ended = rustix::process::waitpid(Some(qemu), WaitOptions::empty());
        self.config.slot.remove();
        if let (Some(launcher), Ok(Some((_, status)))) = (launcher, ended) {
            let status = status.as_raw().to_le_bytes();
            let _ = rustix::net::send(launcher, &status, SendFlags::NOSIGNAL);
        }
    }

    /// Restores the guest from the snapshot, runs the dummy programs that warm it up, and pauses
    /// it. Then renames the daemon's socket, which tells launchers that they can take the guest.
    fn prepare(&self) -> Result<(), StopReason> {
        let config = &*self.config;
        self.send(&config.migration, &config.state)?;
        self.await_monitor(b"\"RESUME\"")?;
        for directory in &config.shared_directories {
            let metadata = rustix::fs::stat(&directory.path)?;
            if (metadata.st_dev, metadata.st_ino) != (directory.device, directory.inode) {
                return Err(StopReason::Failed("a shared directory was replaced"));
            }
        }
        for step in &config.warm_up {
            self.send(&config.guest.channel, &step.frames)?;
            self.await_frame(step.reply_kind)?;
        }
        self.send(&config.guest.monitor, STOP)?;
        self.await_monitor(b"has stopped")?;
        config.slot.clear_staging()?;
        Ok(config.slot.mark_ready()?)
    }

    /// Sends `launcher` the descriptors that are connected to the guest's QEMU. Returns when the
    /// launcher has finished with the guest, or QEMU has exited.
    fn hand_over(&self, launcher: &OwnedFd) {
        let guest = &self.config.guest;
        if guest.send(launcher).is_err() {
            return;
        }
        let mut polled = [
            PollFd::new(launcher, PollFlags::IN),
            PollFd::new(&guest.monitor, PollFlags::empty()),
        ];
        while rustix::event::poll(&mut polled, None).is_err() {}
        // If QEMU has closed its monitor, it is already exiting. Wait briefly before the caller
        // kills QEMU, so that the launcher gets QEMU's real exit status rather than SIGKILL.
        let [launcher, _] = &mut polled;
        let grace_period = Duration::from_millis(200).try_into().ok();
        let _ = rustix::event::poll(std::slice::from_mut(launcher), grace_period.as_ref());
    }

    /// Waits for `event` for at most `timeout`, and returns whether the event occurred. Answers
    /// requests from launchers meanwhile.
    fn wait(&self, event: Option<PollFd<'_>>, timeout: Duration) -> Result<bool, StopReason> {
        let start = Instant::now();
        let listener = &self.config.slot.listener;
        loop {
            let left = self.deadline.get().checked_duration_since(Instant::now());
            let left = left.ok_or(StopReason::Finished)?;
            let Some(timeout) = timeout.checked_sub(start.elapsed()) else {
                return Ok(false);
            };
            let nothing = PollFd::new(listener, PollFlags::empty());
            let mut polled = [
                PollFd::new(listener, PollFlags::IN),
                event.clone().unwrap_or(nothing),
            ];
            let _ = rustix::event::poll(&mut polled, left.min(timeout).try_into().ok().as_ref());
            let [has_client, has_event] = polled.map(|fd| !fd.revents().is_empty());
            if has_client {
                self.answer_client(listener.as_fd())?;
            }
            if has_event {
                return Ok(true);
            }
        }
    }

    /// Accepts one connection and handles its request. Fails with `Finished` if the launcher takes
    /// the guest or asks to end it.
    fn answer_client(&self, listener: BorrowedFd<'_>) -> Result<(), StopReason> {
        let connection = rustix::net::accept_with(listener, SocketFlags::CLOEXEC)?;
        match protocol::check_peer(&connection).and_then(|()| DaemonRequest::receive(&connection)) {
            Ok(DaemonRequest::Renew(lifetime)) => self.deadline.set(Instant::now() + lifetime),
            Ok(DaemonRequest::Take) if !self.is_ready => {}
            Ok(request) => {
                let _ = self.client.set((request, connection));
                return Err(StopReason::Finished);
            }
            Err(_) => {}
        }
        Ok(())
    }

    fn await_socket(&self, socket: &OwnedFd, state: PollFlags) -> Result<(), StopReason> {
        let is_ready = self.wait(Some(PollFd::new(socket, state)), REPLY_TIMEOUT)?;
        if is_ready {
            Ok(())
        } else {
            Err(StopReason::Failed("QEMU or the guest does not answer"))
        }
    }

    fn send(&self, socket: &OwnedFd, mut bytes: &[u8]) -> Result<(), StopReason> {
        while !bytes.is_empty() {
            self.await_socket(socket, PollFlags::OUT)?;
            let count =
                rustix::net::send(socket, bytes, SendFlags::NOSIGNAL | SendFlags::DONTWAIT)?;
            bytes = &bytes[count..];
        }
        Ok(())
    }

    /// Reads exactly one byte from `socket`. The daemon never buffers input, because any bytes
    /// beyond what it needs must stay in the socket for the launcher that takes the guest.
    fn next_byte(&self, socket: &OwnedFd) -> Result<u8, StopReason> {
        self.await_socket(socket, PollFlags::IN)?;
        let mut byte = [0];
        match rustix::io::read(socket, &mut byte[..])? {
            0 => Err(StopReason::Failed("QEMU has ended")),
            _ => Ok(byte[0]),
        }
    }

    /// Reads lines from QEMU's monitor until one contains `text`.
    fn await_monitor(&self, text: &[u8]) -> Result<(), StopReason> {
        loop {
            let mut line = [0; 1024];
            for byte in &mut line {
                *byte = self.next_byte(&self.config.guest.monitor)?;
                if *byte == b'\n' {
                    break;
                }
            }
            if memmem::find(&line, text).is_some() {
                return Ok(());
            }
            if memmem::find(&line, b"\"error\"").is_some() {
                return Err(StopReason::Failed("QEMU has refused a command"));
            }
        }
    }

    /// Reads and discards protocol messages from the guest's init, until a message of this `kind`
    /// arrives.
    fn await_frame(&self, kind: u8) -> Result<(), StopReason> {
        const FAILED: StopReason = StopReason::Failed("the warm-up has failed");
        let mut bytes = [0; 1024];
        let mut length = 0;
        loop {
            *bytes.get_mut(length).ok_or(FAILED)? = self.next_byte(&self.config.guest.channel)?;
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
