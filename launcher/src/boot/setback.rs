//! A start that has failed, and whether another way is worth trying. The program has not run.

use crate::error::Error;

pub struct Setback {
    pub error: Error,
    pub suspect: Suspect,
}

/// What the next attempt should do without.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Suspect {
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

impl Setback {
    pub fn of_snapshot(error: Error) -> Self {
        Self {
            error,
            suspect: Suspect::Snapshot,
        }
    }
}

impl From<Error> for Setback {
    fn from(error: Error) -> Self {
        Self {
            error,
            suspect: Suspect::Nothing,
        }
    }
}
