//! Puts the user's terminal into raw mode for the guest, and restores it at any end of the run.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::termios::{self, LocalModes, OptionalActions, Termios};
use sysinit::wire::TerminalSize;

use crate::host::CleanupGuard;

/// Returns whether this process may read from `fd` and change its mode. The result is false only if
/// `fd` is a terminal and this process is a background job on it. In that case, reading or changing
/// the mode would make the kernel stop the process.
pub fn is_in_foreground(fd: BorrowedFd<'_>) -> bool {
    termios::tcgetpgrp(fd).map_or(true, |group| group == rustix::process::getpgrp())
}

/// Returns the size of the terminal `fd`, or zeros if `fd` is not a terminal.
pub fn size(fd: BorrowedFd<'_>) -> TerminalSize {
    match termios::tcgetwinsize(fd) {
        Ok(size) => TerminalSize {
            rows: size.ws_row,
            columns: size.ws_col,
        },
        Err(_) => TerminalSize::default(),
    }
}

/// How the terminal treats the keys that normally send signals, such as Ctrl-C and Ctrl-Z.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SignalKeyMode {
    /// The keys send signals to the launcher.
    SignalLauncher,
    /// The keys are passed to the guest as bytes, for a shell with its own job control.
    PassToGuest,
}

/// Keeps a terminal in raw mode, and restores its original mode when dropped.
pub struct RawModeGuard {
    fd: OwnedFd,
    original: Termios,
    raw: Termios,
    /// A helper process that restores the terminal's mode if the launcher is killed.
    _guard: Option<CleanupGuard>,
}

impl RawModeGuard {
    /// Switches the terminal `fd` to raw mode. Returns `None` if it is not a terminal, or must be
    /// left alone.
    pub fn enter(fd: BorrowedFd<'_>, keys: SignalKeyMode) -> Option<Self> {
        let original = termios::tcgetattr(fd).ok()?;
        // A terminal that is already raw is in use by another program, such as a second launcher.
        // Leave it alone. Otherwise this process would save the raw mode as the original, and could
        // restore it after the other program had exited, which would leave the terminal raw.
        let is_raw = !original.local_modes.contains(LocalModes::ICANON);
        if !is_in_foreground(fd) || (is_raw && keys == SignalKeyMode::SignalLauncher) {
            return None;
        }
        let mut raw = original.clone();
        raw.make_raw();
        raw.local_modes
            .set(LocalModes::ISIG, keys == SignalKeyMode::SignalLauncher);
        let mode = Self {
            fd: fd.try_clone_to_owned().ok()?,
            original,
            raw,
            _guard: CleanupGuard::of_terminal(fd).ok(),
        };
        mode.apply();
        Some(mode)
    }

    /// Sets raw mode. After a suspension this is needed again, since the user's shell has set its
    /// own mode.
    pub fn apply(&self) {
        self.set(&self.raw);
    }

    /// Restores the original mode.
    pub fn restore(&self) {
        self.set(&self.original);
    }

    fn set(&self, mode: &Termios) {
        if is_in_foreground(self.fd.as_fd()) {
            let _ = termios::tcsetattr(&self.fd, OptionalActions::Now, mode);
        }
    }
}

impl Drop for RawModeGuard {
    fn drop(&mut self) {
        self.restore();
    }
}
