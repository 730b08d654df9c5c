//! A start that has failed, and whether another way is worth trying. The program has not run.

use crate::error::Error;

pub struct BootError {
    pub error: Error,
    pub fallback: Fallback,
}

/// What the next attempt should do without.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fallback {
    /// The snapshot could not be made or restored.
    Snapshot,
    /// The kernel never said a word, so it may not have been entered properly.
    KernelEntry,
    /// KVM has refused or stopped the guest.
    Kvm,
    /// QEMU 7.2 has emulated something wrongly, which it does only now and then.
    Emulation,
    /// Any other way would fail alike.
    Nothing,
}

impl BootError {
    pub fn of_snapshot(error: Error) -> Self {
        Self {
            error,
            fallback: Fallback::Snapshot,
        }
    }
}

impl From<Error> for BootError {
    fn from(error: Error) -> Self {
        Self {
            error,
            fallback: Fallback::Nothing,
        }
    }
}
