//! Redirecting a program's standard streams.

use rustix::fd::{BorrowedFd, OwnedFd};
use rustix::io::Result;
use rustix::stdio;

use crate::linux::sys;

/// The descriptors that a program gets as its standard streams. For `None`, the program inherits
/// this process's stream.
#[derive(Clone, Copy, Default)]
pub struct Redirections<'a> {
    pub stdin: Option<BorrowedFd<'a>>,
    pub stdout: Option<BorrowedFd<'a>>,
    pub stderr: Option<BorrowedFd<'a>>,
}

impl Redirections<'_> {
    /// Returns these redirections, with each unset stream taken from `fallback`.
    pub fn or(self, fallback: Self) -> Self {
        Self {
            stdin: self.stdin.or(fallback.stdin),
            stdout: self.stdout.or(fallback.stdout),
            stderr: self.stderr.or(fallback.stderr),
        }
    }

    /// Redirects this process's standard streams to these descriptors.
    pub fn apply(self) -> Result<()> {
        // A source descriptor may itself be 0, 1 or 2, so duplicate all sources to higher numbers
        // before any stream is replaced.
        let stdin = duplicate_above_stdio(self.stdin)?;
        let stdout = duplicate_above_stdio(self.stdout)?;
        let stderr = duplicate_above_stdio(self.stderr)?;
        if let Some(fd) = stdin {
            stdio::dup2_stdin(fd)?;
        }
        if let Some(fd) = stdout {
            stdio::dup2_stdout(fd)?;
        }
        if let Some(fd) = stderr {
            stdio::dup2_stderr(fd)?;
        }
        Ok(())
    }
}

fn duplicate_above_stdio(fd: Option<BorrowedFd<'_>>) -> Result<Option<OwnedFd>> {
    fd.map(sys::duplicate).transpose()
}
