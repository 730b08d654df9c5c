//! The user's terminal: lent to the guest in raw mode, and given back on every way out.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::termios::{self, LocalModes, OptionalActions, Termios};
use sysinit::wire::TerminalSize;

use crate::host::CleanupGuard;

/// Whether reading from `fd` or changing its mode is allowed. In the background of a terminal it
/// stops the process.
pub fn is_in_foreground(fd: BorrowedFd<'_>) -> bool {
    termios::tcgetpgrp(fd).map_or(true, |group| group == rustix::process::getpgrp())
}

pub fn size(fd: BorrowedFd<'_>) -> TerminalSize {
    match termios::tcgetwinsize(fd) {
        Ok(size) => TerminalSize {
            rows: size.ws_row,
            columns: size.ws_col,
        },
        Err(_) => TerminalSize::default(),
    }
}

/// What becomes of Ctrl-C, Ctrl-Z and their like.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Keys {
    /// They are signals for the launcher.
    SignalsStay,
    /// They are bytes for the guest, whose shell has job control.
    AllToGuest,
}

pub struct RawMode {
    fd: OwnedFd,
    before: Termios,
    raw: Termios,
    _guard: Option<CleanupGuard>,
}

impl RawMode {
    pub fn enter(fd: BorrowedFd<'_>, keys: Keys) -> Option<Self> {
        let before = termios::tcgetattr(fd).ok()?;
        // A raw terminal is in another's hands, such as a second launcher's, and restoring that
        // mode later would be wrong.
        let is_raw = !before.local_modes.contains(LocalModes::ICANON);
        if !is_in_foreground(fd) || (is_raw && keys == Keys::SignalsStay) {
            return None;
        }
        let mut raw = before.clone();
        raw.make_raw();
        raw.local_modes
            .set(LocalModes::ISIG, keys == Keys::SignalsStay);
        let mode = Self {
            fd: fd.try_clone_to_owned().ok()?,
            before,
            raw,
            _guard: CleanupGuard::of_terminal(fd).ok(),
        };
        mode.apply();
        Some(mode)
    }

    /// A shell that had the terminal in the meantime has put its own mode back.
    pub fn apply(&self) {
        self.set(&self.raw);
    }

    pub fn lift(&self) {
        self.set(&self.before);
    }

    fn set(&self, mode: &Termios) {
        if is_in_foreground(self.fd.as_fd()) {
            let _ = termios::tcsetattr(&self.fd, OptionalActions::Now, mode);
        }
    }
}

impl Drop for RawMode {
    fn drop(&mut self) {
        self.lift();
    }
}
