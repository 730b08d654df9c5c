//! Controlling a guest's QEMU process. Its parent is either this launcher or a *standby daemon*, a
//! background process that has started the guest in advance for `-standby`.

use std::process::ExitStatus;
use std::time::Duration;

use rustix::process::Signal;

use crate::host::{CapturedStderr, Process};

/// A running QEMU. Dropping the value kills the process.
pub trait QemuProcess {
    /// Returns the QEMU process if it is this launcher's own child. Returns `None` if a background
    /// daemon started QEMU in advance, for `-standby`.
    fn child(&mut self) -> Option<&mut Process>;

    /// Kills QEMU, without waiting for it to exit.
    fn kill(&mut self);

    /// Waits up to `timeout` for QEMU to exit, and returns its exit status if it has.
    fn wait(&mut self, timeout: Duration) -> Option<ExitStatus>;

    /// Returns what QEMU has written to stderr.
    fn stderr(&self) -> &CapturedStderr;
}

impl QemuProcess for Process {
    fn child(&mut self) -> Option<&mut Process> {
        Some(self)
    }

    fn kill(&mut self) {
        self.signal(Signal::KILL);
    }

    fn wait(&mut self, timeout: Duration) -> Option<ExitStatus> {
        Process::wait(self, timeout)
    }

    fn stderr(&self) -> &CapturedStderr {
        &self.stderr
    }
}
