//! Restores stdin after QEMU, which puts a terminal in raw mode and makes stdin non-blocking.

use std::io::{self, IsTerminal};
use std::os::fd::AsFd;

use rustix::fs::OFlags;
use rustix::termios::{self, OptionalActions, Termios};

use crate::host::CleanupGuard;

/// The file status flags and terminal modes that stdin had before QEMU started. Dropping this value
/// restores them, because a QEMU that is killed cannot restore them itself.
pub struct SavedStdin {
    flags: Option<OFlags>,
    modes: Option<Termios>,
    _guard: Option<CleanupGuard>,
}

impl SavedStdin {
    pub fn save() -> Self {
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

impl Drop for SavedStdin {
    fn drop(&mut self) {
        if let Some(flags) = self.flags {
            let _ = rustix::fs::fcntl_setfl(io::stdin(), flags);
        }
        if let Some(modes) = &self.modes {
            let _ = termios::tcsetattr(io::stdin(), OptionalActions::Now, modes);
        }
    }
}
