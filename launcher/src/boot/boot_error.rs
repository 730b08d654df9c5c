//! The error of one attempt to start a guest, with what to try next.

use crate::error::Error;

/// A failed attempt to start a guest. The user's program has not run, so it is safe to try again.
pub struct BootError {
    pub error: Error,
    pub fallback: Fallback,
}

/// What to try after a guest has failed to start.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fallback {
    /// Boot the kernel from scratch, because a snapshot could not be made or restored.
    ColdBoot,
    /// Boot the kernel's original bzImage. The kernel printed nothing, so its PVH entry point may
    /// not work.
    OriginalImage,
    /// Use emulation, because KVM has refused or stopped the guest.
    Emulation,
    /// Boot again in the same way, because an intermittent bug in QEMU may have crashed the kernel.
    Retry,
    /// Report the error, because any other way to start would fail too.
    GiveUp,
}

impl BootError {
    /// Wraps an error from saving or restoring a snapshot of a booted guest. The result tells the
    /// caller to try again by booting the kernel from scratch.
    pub fn of_snapshot(error: Error) -> Self {
        Self {
            error,
            fallback: Fallback::ColdBoot,
        }
    }
}

impl From<Error> for BootError {
    fn from(error: Error) -> Self {
        Self {
            error,
            fallback: Fallback::GiveUp,
        }
    }
}
