//! This process's own stdin, stdout and stderr.
//!
//! The kernel opens `/dev/console` for PID 1 only if the initramfs contains that device node.
//! Otherwise all three streams are closed, and the next files to be opened would get descriptors 0,
//! 1 and 2.

use rustix::fd::{AsFd, BorrowedFd, OwnedFd};
use rustix::fs::OFlags;
use rustix::stdio::{dup2_stderr, dup2_stdin, dup2_stdout};

use super::bytes::AsBytes;
use super::error::{Context, Result};
use super::fs::{self, File};
use super::sys;

const ACTION: &str = "redirect a stream to";

/// One of the three standard streams.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stream {
    /// Standard input, descriptor 0.
    Stdin,
    /// Standard output, descriptor 1.
    Stdout,
    /// Standard error, descriptor 2.
    Stderr,
}

impl Stream {
    /// Returns the stream's file descriptor.
    pub fn fd(self) -> BorrowedFd<'static> {
        match self {
            Self::Stdin => sys::stdin(),
            Self::Stdout => sys::stdout(),
            Self::Stderr => sys::stderr(),
        }
    }

    /// Redirects this stream to the existing file `path`, for this process and for every child that
    /// it starts from now on. Output is appended to the file. See
    /// [`dup(2)`](https://man7.org/linux/man-pages/man2/dup.2.html).
    ///
    /// # Errors
    ///
    /// Fails if `path` cannot be opened, for example with `ENOENT`, or if its descriptor cannot be
    /// duplicated.
    pub fn reopen(self, path: impl AsBytes) -> Result {
        let path = path.as_text_bytes();
        let flags = match self {
            Self::Stdin => OFlags::RDONLY,
            Self::Stdout | Self::Stderr => OFlags::WRONLY | OFlags::APPEND,
        };
        self.replace(&open_above_stdio(path, flags)?)
            .context(ACTION, path)
    }

    /// Writes each of `pieces` to the stream, in order. Unlike `write!`, this method links no
    /// formatting code into an init.
    ///
    /// # Errors
    ///
    /// Fails if a write fails, for example with `EBADF` if the stream is closed.
    pub fn write_pieces(self, pieces: &[&[u8]]) -> Result {
        fs::write_pieces(self.fd(), pieces).context("write to", "a stream")
    }

    fn replace(self, fd: &OwnedFd) -> rustix::io::Result<()> {
        match self {
            Self::Stdin => dup2_stdin(fd),
            Self::Stdout => dup2_stdout(fd),
            Self::Stderr => dup2_stderr(fd),
        }
    }
}

/// Redirects stdin, stdout and stderr to one device, such as `/dev/console` or `/dev/null`. This
/// also works if the streams are closed. See
/// [`dup(2)`](https://man7.org/linux/man-pages/man2/dup.2.html).
///
/// # Errors
///
/// Fails if `path` cannot be opened for reading and writing, or if its descriptor cannot be
/// duplicated.
pub fn reopen(path: impl AsBytes) -> Result {
    let path = path.as_text_bytes();
    let device = open_above_stdio(path, OFlags::RDWR)?;
    for stream in [Stream::Stdin, Stream::Stdout, Stream::Stderr] {
        stream.replace(&device).context(ACTION, path)?;
    }
    Ok(())
}

/// Opens `path` with a descriptor number above 2, so that closing the descriptor cannot close a
/// standard stream.
fn open_above_stdio(path: &[u8], flags: OFlags) -> Result<OwnedFd> {
    let file = File::open_with(path, flags)?;
    sys::duplicate(file.as_fd()).context("open", path)
}
