//! The ways in which a guest fails. `explain.rs` turns them into messages.

use crate::error::Error;

#[derive(Debug)]
pub enum GuestFailure {
    /// QEMU has ended, or the guest has stopped for good.
    Stopped,
    /// The deadline has passed.
    Unresponsive,
    /// The initramfs did not fit.
    OutOfMemory,
    /// The guest sent this, which it must not.
    ProtocolViolation(String),
    /// The init failed.
    InitFailed {
        errno: i32,
        message: String,
    },
    Host(Error),
}

impl GuestFailure {
    pub fn unexpected(kind: u8) -> Self {
        Self::ProtocolViolation(format!(
            "a frame of kind {kind}, which is unknown or out of order"
        ))
    }
}

impl From<Error> for GuestFailure {
    fn from(error: Error) -> Self {
        Self::Host(error)
    }
}

/// How far the run had come.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum RunPhase {
    Boot,
    Job,
    /// A standalone init has taken over.
    Standalone,
}
