//! Pseudo-terminals. See [`pty(7)`](https://man7.org/linux/man-pages/man7/pty.7.html).

use rustix::fd::AsFd;
use rustix::fs::OFlags;
use rustix::pty::{self, OpenptFlags};
use rustix::termios::{self, Winsize};

use super::error::{Context, Result};
use super::fs::File;

/// The two ends of a pseudo-terminal.
#[derive(Debug)]
#[non_exhaustive]
pub struct Pty {
    /// The master end, which the init keeps. What is written to it becomes the terminal's input,
    /// and the program's output is read from it. Once no process has the other end open, a read
    /// fails with `EIO`.
    pub controller: File,
    /// The slave end, for the program's standard streams and its
    /// [`controlling_terminal`](crate::process::Command::controlling_terminal).
    pub device: File,
}

impl Pty {
    /// Creates a new pseudo-terminal. `/dev` and `/dev/pts` must be mounted, as
    /// [`mount::system`](crate::mount::system) does.
    ///
    /// # Errors
    ///
    /// Fails if `/dev/ptmx` cannot be opened, as when devpts is not mounted, or if the slave end
    /// cannot be unlocked or opened.
    pub fn open() -> Result<Self> {
        const PATH: &str = "/dev/ptmx";
        let controller = File::open_with(PATH, OFlags::RDWR)?;
        pty::unlockpt(&controller).context("unlock", PATH)?;
        let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
        let device = pty::ioctl_tiocgptpeer(&controller, flags).context("open", PATH)?;
        Ok(Self {
            controller,
            device: File::named(device, b"a terminal"),
        })
    }
}

/// Makes `terminal` the controlling terminal of this process, which must lead a
/// [session](crate::process::new_session) that has none. For a child, use
/// [`Command::controlling_terminal`](crate::process::Command::controlling_terminal). See
/// [`TIOCSCTTY(2const)`](https://man7.org/linux/man-pages/man2/TIOCSCTTY.2const.html).
///
/// # Errors
///
/// Fails with `ENOTTY` if `terminal` is not a terminal, and with `EPERM` if this process leads no
/// session, if the session already has a controlling terminal, or if another session controls
/// `terminal`.
pub fn set_controlling(terminal: impl AsFd) -> Result {
    rustix::process::ioctl_tiocsctty(terminal).context("take control of", "a terminal")
}

/// Sets the window size of a terminal, through either of its ends. If the size changes, the
/// terminal's foreground process group receives `WINCH`.
///
/// # Errors
///
/// Fails with `ENOTTY` if `terminal` is not a terminal.
pub fn set_size(terminal: impl AsFd, rows: u16, columns: u16) -> Result {
    let size = Winsize {
        ws_row: rows,
        ws_col: columns,
        ws_xpixel: 0,
        ws_ypixel: 0,
    };
    termios::tcsetwinsize(terminal, size).context("set the size of", "a terminal")
}
