//! The exit status of a program or an init.

/// An exit code or a fatal signal, encoded as by
/// [`wait(2)`](https://man7.org/linux/man-pages/man2/wait.2.html).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Status(pub(crate) u32);

impl Status {
    /// The status of a process that exited with code 0.
    pub const SUCCESS: Status = Status::exited(0);

    /// Returns the status of a process that exited with `code`.
    pub const fn exited(code: u8) -> Status {
        Status((code as u32) << 8)
    }

    /// Returns the status of a process that was killed by `signal`.
    pub(crate) const fn signaled(signal: i32) -> Status {
        Status(signal as u32)
    }

    /// Returns whether the process exited with code 0.
    pub const fn success(self) -> bool {
        self.0 == 0
    }

    /// Returns the signal that killed the process, such as `signal::KILL`, or `None` if the process
    /// exited.
    pub const fn signal(self) -> Option<i32> {
        const SIGNAL_BITS: u32 = 0x7f;
        match self.0 & SIGNAL_BITS {
            0 => None,
            signal => Some(signal as i32),
        }
    }

    /// Returns the signal that stopped the process, if this status reports a stop rather than an
    /// exit.
    pub(crate) const fn stop_signal(self) -> Option<u32> {
        const STOPPED: u8 = 0x7f;
        match self.0.to_le_bytes() {
            [STOPPED, signal, ..] => Some(signal as u32),
            _ => None,
        }
    }

    /// Returns the status as a shell shows it: the exit code, or 128 plus the signal number.
    pub const fn code(self) -> u8 {
        match self.signal() {
            Some(signal) => 128 + signal as u8,
            None => (self.0 >> 8) as u8,
        }
    }
}

#[cfg(feature = "std")]
impl From<std::process::ExitStatus> for Status {
    fn from(status: std::process::ExitStatus) -> Self {
        Status(std::os::unix::process::ExitStatusExt::into_raw(status) as u32)
    }
}
