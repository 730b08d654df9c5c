//! Sharing the user's terminal with QEMU, which makes it raw and non-blocking.

use std::io::{self, IsTerminal};
use std::os::fd::AsFd;

use rustix::fs::OFlags;
use rustix::termios::{self, OptionalActions, Termios};

use crate::host::CleanupGuard;

/// Puts stdin back as it was, which a QEMU that is killed cannot do.
pub struct Loan {
    flags: Option<OFlags>,
    modes: Option<Termios>,
    _guard: Option<CleanupGuard>,
}

impl Loan {
    pub fn of_stdin() -> Self {
        let stdin = io::stdin();
        let guard = if stdin.is_terminal() {
            CleanupGuard::of_terminal(stdin.as_fd()).ok()
        } else {
            None
        };
        Self {
            flags: rustix::fs::fcntl_getfl(&stdin).ok(),
            modes: termios::tcgetattr(&stdin).ok(),
            _guard: guard,
        }
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        if let Some(flags) = self.flags {
            let _ = rustix::fs::fcntl_setfl(io::stdin(), flags);
        }
        if let Some(modes) = &self.modes {
            let _ = termios::tcsetattr(io::stdin(), OptionalActions::Now, modes);
        }
    }
}
