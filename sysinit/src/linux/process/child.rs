//! A running child program.

use linux_raw_sys::general::{SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2};

use crate::linux::error::{Context, Result};
use crate::linux::status::Status;
use crate::linux::sys::{self, signal};

/// The signals that PID 1 waits for while it supervises a program. All except `SIGCHLD` are
/// forwarded to the program.
pub const SUPERVISED_SIGNALS: signal::KernelSigSet = signal::KernelSigSet::of(SIGCHLD)
    .with(SIGHUP)
    .with(SIGINT)
    .with(SIGQUIT)
    .with(SIGTERM)
    .with(SIGUSR1)
    .with(SIGUSR2);

/// A program that [`Command::spawn`](crate::process::Command::spawn) started.
#[derive(Debug)]
pub struct Child(pub(super) i32);

impl Child {
    /// Returns the child's process id.
    pub fn id(&self) -> u32 {
        self.0 as u32
    }

    /// Sends a signal to the child, such as [`signal::TERM`](crate::signal::TERM). See
    /// [`kill(2)`](https://man7.org/linux/man-pages/man2/kill.2.html).
    ///
    /// # Errors
    ///
    /// Fails with `ESRCH` if the child has been reaped, with `EPERM` if this process may not signal
    /// it, and with `EINVAL` for an invalid signal number.
    pub fn signal(&self, signal: i32) -> Result {
        signal::send(self.0, signal as u32).context("signal", "a child")
    }

    /// Sends a signal, such as [`signal::TERM`](crate::signal::TERM), to every process in the
    /// child's process group.
    ///
    /// # Errors
    ///
    /// Fails with `ESRCH` if the child was not started in a
    /// [process group](crate::process::Command::new_process_group) or session of its own, and
    /// otherwise as [`signal`](Self::signal) does.
    pub fn signal_group(&self, signal: i32) -> Result {
        signal::send(-self.0, signal as u32).context("signal", "a child's group")
    }

    /// Waits for this child to exit, and returns its status. Other children are not reaped. See
    /// [`wait(2)`](https://man7.org/linux/man-pages/man2/wait.2.html).
    ///
    /// # Errors
    ///
    /// Fails with `ECHILD` if the child has been reaped already, for example by
    /// [`reap`](crate::process::reap).
    pub fn wait(self) -> Result<Status> {
        let reaped = sys::wait(self.0).context("wait for", "a child")?;
        Ok(reaped.status)
    }

    /// Waits for this child as an init should, and returns its status. Meanwhile, every other child
    /// that exits is reaped, and `HUP`, `INT`, `QUIT`, `TERM`, `USR1` and `USR2` are forwarded to
    /// this child. Other threads must block `SIGCHLD`, or they may consume that signal.
    ///
    /// A signal that arrives before this call is forwarded only if it was blocked at the time.
    /// [`Command::run`](crate::process::Command::run) blocks these signals before it starts the
    /// child. With `spawn`, create a [`Signals`](crate::signal::Signals) first.
    ///
    /// # Errors
    ///
    /// Fails with `ECHILD` if this child has been reaped already, once no other child is left.
    pub fn supervise(self) -> Result<Status> {
        let before = signal::add_to_mask(SUPERVISED_SIGNALS);
        let status = self.reap_until_exit();
        signal::set_mask(before);
        status.context("wait for", "a child")
    }

    fn reap_until_exit(&self) -> rustix::io::Result<Status> {
        loop {
            match self.reap_exited()? {
                Some(status) => return Ok(status),
                None => self.forward_next_signal(),
            }
        }
    }

    /// Reaps children that have exited, without blocking. Returns this child's status if it is
    /// among them.
    fn reap_exited(&self) -> rustix::io::Result<Option<Status>> {
        while let Some(reaped) = sys::try_wait(sys::ANY_CHILD)? {
            if reaped.pid == self.0 {
                return Ok(Some(reaped.status));
            }
        }
        Ok(None)
    }

    fn forward_next_signal(&self) {
        if let Ok(number) = signal::wait_for(SUPERVISED_SIGNALS)
            && number != SIGCHLD
        {
            let _ = signal::send(self.0, number);
        }
    }
}
