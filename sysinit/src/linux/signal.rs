//! Signals by name, and waiting for them. See
//! [`signal(7)`](https://man7.org/linux/man-pages/man7/signal.7.html).

use core::time::Duration;

use linux_raw_sys::general as linux;
use rustix::event::{PollFd, PollFlags, poll};
use rustix::fd::{AsFd, BorrowedFd, OwnedFd};
use rustix::io::Errno;

use super::error::{Context, Result};
use super::sys::signal::{self, SignalSet};
use super::time;

/// `SIGHUP`: the terminal has hung up. Daemons treat it as a request to reload.
pub const HUP: i32 = linux::SIGHUP as i32;
/// `SIGINT`: an interrupt from the terminal (Ctrl-C).
pub const INT: i32 = linux::SIGINT as i32;
/// `SIGQUIT`: a request to terminate and dump core.
pub const QUIT: i32 = linux::SIGQUIT as i32;
/// `SIGKILL`: kills a process, and cannot be handled or blocked.
pub const KILL: i32 = linux::SIGKILL as i32;
/// `SIGUSR1`: the first signal whose meaning the program defines.
pub const USR1: i32 = linux::SIGUSR1 as i32;
/// `SIGUSR2`: the second signal whose meaning the program defines.
pub const USR2: i32 = linux::SIGUSR2 as i32;
/// `SIGPIPE`: the process has written to a pipe or socket that has no reader.
pub const PIPE: i32 = linux::SIGPIPE as i32;
/// `SIGTERM`: a request to terminate.
pub const TERM: i32 = linux::SIGTERM as i32;
/// `SIGCHLD`: a child has exited, stopped or continued. One signal may cover several children.
pub const CHLD: i32 = linux::SIGCHLD as i32;
/// `SIGCONT`: continues a stopped process.
pub const CONT: i32 = linux::SIGCONT as i32;
/// `SIGSTOP`: stops a process, and cannot be handled or blocked.
pub const STOP: i32 = linux::SIGSTOP as i32;
/// `SIGWINCH`: the terminal's size has changed.
pub const WINCH: i32 = linux::SIGWINCH as i32;
/// `SIGPWR`: the power is failing. Some container managers send it as a request to shut down.
pub const PWR: i32 = linux::SIGPWR as i32;

/// A guard that blocks this thread's signals until it is dropped, so that they stay pending and can
/// be read one at a time.
///
/// The kernel discards a signal that PID 1 neither handles nor blocks, so create this guard before
/// any signal can arrive. Programs that this crate starts meanwhile have no signals blocked. The
/// guard's descriptor can be polled along with others, and is readable while a signal is pending.
/// See [`signalfd(2)`](https://man7.org/linux/man-pages/man2/signalfd.2.html).
pub struct Signals {
    descriptor: OwnedFd,
    blocked_before: SignalSet,
}

impl Signals {
    /// Blocks every signal except the crash signals: [`ILL`], [`TRAP`], [`ABRT`], [`BUS`], [`FPE`]
    /// and [`SEGV`].
    ///
    /// # Errors
    ///
    /// Fails if the signalfd cannot be created, for example with `EMFILE`.
    pub fn block() -> Result<Self> {
        Self::block_only(SignalSet::ALL_BUT_CRASHES)
    }

    pub(crate) fn block_only(set: SignalSet) -> Result<Self> {
        Ok(Self {
            descriptor: signal::signalfd(set).context("wait for", "signals")?,
            blocked_before: signal::add_to_mask(set),
        })
    }

    /// Waits for a signal, and returns its number, which can be matched against constants such as
    /// [`TERM`].
    ///
    /// # Errors
    ///
    /// Fails if reading the signalfd fails. An interrupted read is retried.
    pub fn wait(&self) -> Result<i32> {
        let number = rustix::io::retry_on_intr(|| signal::read(&self.descriptor));
        Ok(number.context("wait for", "signals")? as i32)
    }

    /// Waits for a signal like [`wait`](Self::wait), but returns `None` once [`time::since_boot`]
    /// reaches `deadline`. Without a deadline, it waits indefinitely. A pending signal is returned
    /// even if the deadline has passed.
    ///
    /// # Errors
    ///
    /// Fails if polling or reading the signalfd fails. An interrupted call is retried.
    pub fn wait_until(&self, deadline: Option<Duration>) -> Result<Option<i32>> {
        loop {
            let left = deadline.map(|end| time::timespec(end.saturating_sub(time::since_boot())));
            match poll(&mut [PollFd::new(self, PollFlags::IN)], left.as_ref()) {
                Ok(0) => return Ok(None),
                Ok(_) => return self.wait().map(Some),
                Err(Errno::INTR) => {}
                Err(errno) => return Err(errno).context("wait for", "signals"),
            }
        }
    }
}

impl AsFd for Signals {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.descriptor.as_fd()
    }
}

/// Restores the previous signal mask. Signals that are still pending then take their usual effect.
impl Drop for Signals {
    fn drop(&mut self) {
        signal::set_mask(self.blocked_before);
    }
}
