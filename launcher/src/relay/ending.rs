//! How the program ended.

use std::path::PathBuf;

/// How the program ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ending {
    /// The program exited with this code.
    Exited(u8),
    /// The program was killed by this signal.
    Signaled(i32),
    /// The program was ended because its timeout expired.
    TimedOut,
}

impl Ending {
    /// Decodes a status as `wait(2)` returns it.
    pub(super) fn from_wait_status(status: u32) -> Self {
        let status = status as i32;
        match libc::WTERMSIG(status) {
            0 => Self::Exited(libc::WEXITSTATUS(status) as u8),
            signal => Self::Signaled(signal),
        }
    }
}

/// How the program in the guest ended, and where its core dump is, if it left one.
pub struct FinishedProgram {
    pub ending: Ending,
    /// The path of the program's core dump on the host, if one was copied back.
    pub core: Option<PathBuf>,
}
