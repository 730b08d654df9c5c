//! The ways in which a guest can fail. `explain.rs` turns them into error messages.

use crate::error::Error;

/// Why the launcher cannot continue with a guest, before the cause has been diagnosed.
#[derive(Debug)]
pub enum GuestFailure {
    /// QEMU has exited, or the guest's kernel has panicked or shut down.
    Stopped,
    /// The guest has been silent for so long that it counts as hung.
    Unresponsive,
    /// The initramfs did not fit into the guest's memory.
    OutOfMemory,
    /// The guest sent something that the protocol forbids. The text completes "the guest sent ...".
    ProtocolViolation(String),
    /// The guest's init reported an error to the launcher, in a `Failure` message.
    InitFailed { errno: i32, message: String },
    /// An operation on the host failed, such as reading a file for the guest.
    Host(Error),
}

impl GuestFailure {
    /// Returns the failure for a protocol message whose `kind` is unknown, or not allowed at this
    /// point.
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

/// How far a run had come when its guest failed, which decides the wording of the error.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum RunPhase {
    /// The guest's init has not yet announced itself.
    Boot,
    /// The init is receiving the program and its files, or is running the program.
    Job,
    /// The user's program is running as the init, with `-standalone`.
    Standalone,
}
