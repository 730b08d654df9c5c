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

use super::message::Ends;
use crate::host::CapturedStderr;

pub struct Taken {
    pub process: Kept,
    pub monitor: OwnedFd,
    pub channel: OwnedFd,
    pub console: OwnedFd,
    /// An empty directory that the guest sees through a 9p device. The keeper removes it.
    pub stage: PathBuf,
}

impl Taken {
    pub(super) fn receive(
        connection: OwnedFd,
        stage: PathBuf,
        room: File,
    ) -> rustix::io::Result<Self> {
        let ends = Ends::receive(&connection)?;
        Ok(Self {
            process: Kept {
                words: CapturedStderr::from(File::from(ends.words)),
                connection,
                status: None,
                _room: room,
            },
            monitor: ends.monitor,
            channel: ends.channel,
            console: ends.console,
            stage,
        })
    }
}

/// A QEMU that is a keeper's child. The keeper kills it when this value is dropped, or when this
/// process ends in any way.
pub struct Kept {
    pub words: CapturedStderr,
    connection: OwnedFd,
    status: Option<ExitStatus>,
    _room: File,
}

impl Kept {
    pub fn kill(&self) {
        let _ = rustix::net::shutdown(&self.connection, Shutdown::Write);
    }

    /// Its status, if it ends within `timeout`.
    pub fn wait(&mut self, timeout: Duration) -> Option<ExitStatus> {
        if self.status.is_none() && self.is_heard_from(timeout) {
            // A keeper that ends without a word takes its QEMU along.
            let mut status = libc::SIGKILL.to_le_bytes();
            let _ = rustix::net::recv(&self.connection, &mut status[..], RecvFlags::WAITALL);
            self.status = Some(ExitStatus::from_raw(i32::from_le_bytes(status)));
        }
        self.status
    }

    fn is_heard_from(&self, timeout: Duration) -> bool {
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

impl Drop for Kept {
    fn drop(&mut self) {
        // A process that was forked meanwhile may hold the connection too.
        self.kill();
    }
}
