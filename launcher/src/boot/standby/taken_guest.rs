//! A waiting guest, as the launcher that has taken it sees it.

use std::fs::File;
use std::os::fd::OwnedFd;
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::ExitStatus;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags};
use rustix::io::Errno;
use rustix::net::{RecvFlags, Shutdown};

use super::protocol::GuestDescriptors;
use crate::boot::qemu_process::QemuProcess;
use crate::host::{CapturedStderr, Process};

pub struct TakenGuest {
    pub qemu: DaemonOwnedQemu,
    pub monitor: OwnedFd,
    pub channel: OwnedFd,
    pub console: OwnedFd,
    /// An empty directory that the guest sees through a 9p device. The keeper removes it.
    pub staging: PathBuf,
}

impl TakenGuest {
    pub fn receive(connection: OwnedFd, staging: PathBuf, pool: File) -> rustix::io::Result<Self> {
        let guest = GuestDescriptors::receive(&connection)?;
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

/// A QEMU that is a keeper's child. The keeper kills it when this value is dropped, or when this
/// process ends in any way.
pub struct DaemonOwnedQemu {
    stderr: CapturedStderr,
    connection: OwnedFd,
    status: Option<ExitStatus>,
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
            // A keeper that ends without a word takes its QEMU along.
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
        // A process that was forked meanwhile may hold the connection too.
        self.kill();
    }
}
