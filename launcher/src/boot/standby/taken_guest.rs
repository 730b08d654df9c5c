//! A standby guest that a launcher has taken over from the daemon that prepared it. A *standby
//! guest* is a guest that `-standby` has restored from a snapshot in advance, for a later run.

use std::fs::File;
use std::os::fd::OwnedFd;
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::ExitStatus;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags};
use rustix::io::Errno;
use rustix::net::{RecvFlags, Shutdown};

use super::protocol::StandbyGuestFds;
use crate::boot::qemu_process::QemuProcess;
use crate::host::{CapturedStderr, Process};

/// A paused guest that a background daemon has restored in advance and handed to this launcher: its
/// QEMU process, and the connections to that process.
pub struct ClaimedStandbyGuest {
    pub qemu: DaemonOwnedQemu,
    pub monitor: OwnedFd,
    pub channel: OwnedFd,
    pub console: OwnedFd,
    /// An empty host directory that the guest can mount over 9p to read large files. The daemon
    /// removes the directory afterwards.
    pub staging: PathBuf,
}

impl ClaimedStandbyGuest {
    /// Receives the daemon's reply to a `Take` request on `connection`.
    pub fn receive(connection: OwnedFd, staging: PathBuf, pool: File) -> rustix::io::Result<Self> {
        let guest = StandbyGuestFds::receive(&connection)?;
        Ok(Self {
            qemu: DaemonOwnedQemu {
                stderr: CapturedStderr::from(File::from(guest.stderr)),
                connection,
                status: None,
                _pool_lock: pool,
            },
            monitor: guest.monitor,
            channel: guest.channel,
            console: guest.console,
            staging,
        })
    }
}

/// A QEMU process whose parent is the background daemon that started it in advance, rather than
/// this launcher. The daemon kills QEMU when this value is dropped, or when this process ends in
/// any way.
pub struct DaemonOwnedQemu {
    stderr: CapturedStderr,
    /// The connection to the daemon. Shutting it down makes the daemon kill QEMU.
    connection: OwnedFd,
    status: Option<ExitStatus>,
    /// The daemons' directory in the cache, with a shared lock. The lock keeps `-clean` from
    /// removing the subdirectory from which this guest reads large files.
    _pool_lock: File,
}

impl QemuProcess for DaemonOwnedQemu {
    fn child(&mut self) -> Option<&mut Process> {
        None
    }

    fn stderr(&self) -> &CapturedStderr {
        &self.stderr
    }

    fn kill(&mut self) {
        let _ = rustix::net::shutdown(&self.connection, Shutdown::Write);
    }

    fn wait(&mut self, timeout: Duration) -> Option<ExitStatus> {
        if self.status.is_none() && self.has_reply_within(timeout) {
            // The status defaults to "killed by SIGKILL". That is correct if the daemon dies
            // without sending a status, because QEMU then gets SIGKILL as its parent-death signal.
            let mut status = libc::SIGKILL.to_le_bytes();
            let _ = rustix::net::recv(&self.connection, &mut status[..], RecvFlags::WAITALL);
            self.status = Some(ExitStatus::from_raw(i32::from_le_bytes(status)));
        }
        self.status
    }
}

impl DaemonOwnedQemu {
    fn has_reply_within(&self, timeout: Duration) -> bool {
        let start = Instant::now();
        loop {
            let mut polled = [PollFd::new(&self.connection, PollFlags::IN)];
            let left = timeout.saturating_sub(start.elapsed()).try_into().ok();
            match rustix::event::poll(&mut polled, left.as_ref()) {
                Err(Errno::INTR) => {}
                ready => return ready == Ok(1),
            }
        }
    }
}

impl Drop for DaemonOwnedQemu {
    fn drop(&mut self) {
        // Shut the connection down explicitly, so that the daemon kills QEMU. Merely closing the
        // descriptor is not enough, since a process that was forked meanwhile may hold a copy.
        self.kill();
    }
}
