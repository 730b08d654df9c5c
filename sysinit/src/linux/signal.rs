//! Constants for the signal numbers, and waiting for signals. See
//! [`signal(7)`](https://man7.org/linux/man-pages/man7/signal.7.html).
//!
//! Each of Linux's 31 standard signals has a constant here, named without the prefix `SIG`. The
//! constants are `i32`, like every signal number that this crate takes or returns, so they work as
//! arguments and as patterns:
//!
//! ```
//! use sysinit::{process::Command, signal};
//!
//! let child = Command::new("sleep").arg("60").search_path().spawn()?;
//! child.signal(signal::KILL)?;
//! let cause = match child.wait()?.signal() {
//!     Some(signal::SEGV | signal::ABRT) => "crashed",
//!     Some(signal::KILL) => "killed",
//!     _ => "other",
//! };
//! assert_eq!(cause, "killed");
//! # Ok::<(), sysinit::Error>(())
//! ```

use core::time::Duration;

use linux_raw_sys::general as linux;
use rustix::event::{PollFd, PollFlags, poll};
use rustix::fd::{AsFd, BorrowedFd, OwnedFd};
use rustix::io::Errno;

use super::error::{Context, Result};
use super::sys::signal::{self, KernelSigSet};
use super::time;

/// `SIGHUP`: the terminal has hung up. Daemons treat it as a request to reload.
pub const HUP: i32 = linux::SIGHUP as i32;
/// `SIGINT`: an interrupt from the terminal (Ctrl-C).
pub const INT: i32 = linux::SIGINT as i32;
/// `SIGQUIT`: a request to terminate and dump core.
pub const QUIT: i32 = linux::SIGQUIT as i32;
/// `SIGILL`: the process has executed an illegal instruction.
pub const ILL: i32 = linux::SIGILL as i32;
/// `SIGTRAP`: the process has hit a breakpoint or a trap instruction.
pub const TRAP: i32 = linux::SIGTRAP as i32;
/// `SIGABRT`: the process has called `abort`.
pub const ABRT: i32 = linux::SIGABRT as i32;
/// `SIGBUS`: a bus error, such as an access beyond the end of a mapped file.
pub const BUS: i32 = linux::SIGBUS as i32;
/// `SIGFPE`: an arithmetic error, such as an integer division by zero.
pub const FPE: i32 = linux::SIGFPE as i32;
/// `SIGKILL`: kills a process, and cannot be handled or blocked.
pub const KILL: i32 = linux::SIGKILL as i32;
/// `SIGUSR1`: the first signal whose meaning the program defines.
pub const USR1: i32 = linux::SIGUSR1 as i32;
/// `SIGSEGV`: the process has accessed invalid memory.
pub const SEGV: i32 = linux::SIGSEGV as i32;
/// `SIGUSR2`: the second signal whose meaning the program defines.
pub const USR2: i32 = linux::SIGUSR2 as i32;
/// `SIGPIPE`: the process has written to a pipe or socket that has no reader.
pub const PIPE: i32 = linux::SIGPIPE as i32;
/// `SIGALRM`: a timer from `alarm` or `setitimer` has expired.
pub const ALRM: i32 = linux::SIGALRM as i32;
/// `SIGTERM`: a request to terminate.
pub const TERM: i32 = linux::SIGTERM as i32;
/// `SIGSTKFLT`: a coprocessor stack fault, which the kernel never sends itself.
pub const STKFLT: i32 = linux::SIGSTKFLT as i32;
/// `SIGCHLD`: a child has exited, stopped or continued. One signal may cover several children.
pub const CHLD: i32 = linux::SIGCHLD as i32;
/// `SIGCONT`: continues a stopped process.
pub const CONT: i32 = linux::SIGCONT as i32;
/// `SIGSTOP`: stops a process, and cannot be handled or blocked.
pub const STOP: i32 = linux::SIGSTOP as i32;
/// `SIGTSTP`: a request to stop, from the terminal (Ctrl-Z).
pub const TSTP: i32 = linux::SIGTSTP as i32;
/// `SIGTTIN`: a background process has read from its terminal.
pub const TTIN: i32 = linux::SIGTTIN as i32;
/// `SIGTTOU`: a background process has written to its terminal, or changed its settings.
pub const TTOU: i32 = linux::SIGTTOU as i32;
/// `SIGURG`: a socket has received out-of-band data.
pub const URG: i32 = linux::SIGURG as i32;
/// `SIGXCPU`: the process has exceeded its limit on CPU time.
pub const XCPU: i32 = linux::SIGXCPU as i32;
/// `SIGXFSZ`: the process has exceeded its limit on file size.
pub const XFSZ: i32 = linux::SIGXFSZ as i32;
/// `SIGVTALRM`: a timer of user CPU time has expired.
pub const VTALRM: i32 = linux::SIGVTALRM as i32;
/// `SIGPROF`: a profiling timer has expired.
pub const PROF: i32 = linux::SIGPROF as i32;
/// `SIGWINCH`: the terminal's size has changed.
pub const WINCH: i32 = linux::SIGWINCH as i32;
/// `SIGIO`: a descriptor with `O_ASYNC` has become ready.
pub const IO: i32 = linux::SIGIO as i32;
/// `SIGPWR`: the power is failing. Some container managers send it as a request to shut down.
pub const PWR: i32 = linux::SIGPWR as i32;
/// `SIGSYS`: a bad system call, such as one that a seccomp filter forbids.
pub const SYS: i32 = linux::SIGSYS as i32;

/// A guard that blocks this thread's signals until it is dropped, so that they stay pending and can
/// be read one at a time.
///
/// The kernel discards a signal that PID 1 neither handles nor blocks, so create this guard before
/// any signal can arrive. Programs that this crate starts meanwhile have no signals blocked. The
/// guard's descriptor can be polled along with others, and is readable while a signal is pending.
/// See [`signalfd(2)`](https://man7.org/linux/man-pages/man2/signalfd.2.html).
pub struct Signals {
    descriptor: OwnedFd,
    blocked_before: KernelSigSet,
}

impl Signals {
    /// Blocks every signal except the crash signals: [`ILL`], [`TRAP`], [`ABRT`], [`BUS`], [`FPE`]
    /// and [`SEGV`].
    ///
    /// # Errors
    ///
    /// Fails if the signalfd cannot be created, for example with `EMFILE`.
    pub fn block() -> Result<Self> {
        Self::block_only(KernelSigSet::ALL_BUT_CRASHES)
    }

    pub(crate) fn block_only(set: KernelSigSet) -> Result<Self> {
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

/// The signals that a process blocks and those that it ignores, both of which survive `execve`.
///
/// A wrapper such as a container's init reads this state before it blocks any signal itself, and
/// passes it to [`Command::signal_state`](crate::process::Command::signal_state). The program then
/// starts as it would without the wrapper.
#[derive(Clone, Copy)]
pub struct SignalState {
    blocked: KernelSigSet,
    ignored: KernelSigSet,
}

impl SignalState {
    /// Returns the signals that this thread currently blocks and ignores.
    pub fn current() -> Self {
        Self {
            blocked: signal::add_to_mask(KernelSigSet::EMPTY),
            ignored: signal::ignored(),
        }
    }

    /// Makes this process block and ignore exactly the recorded signals. Call it just before
    /// `execve`.
    pub(crate) fn restore(&self) {
        signal::set_ignored(self.ignored);
        signal::set_mask(self.blocked);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_standard_signal_has_a_constant() {
        let constants = [
            HUP, INT, QUIT, ILL, TRAP, ABRT, BUS, FPE, KILL, USR1, SEGV, USR2, PIPE, ALRM, TERM,
            STKFLT, CHLD, CONT, STOP, TSTP, TTIN, TTOU, URG, XCPU, XFSZ, VTALRM, PROF, WINCH, IO,
            PWR, SYS,
        ];
        assert!(constants.into_iter().eq(1..=31));
    }
}
