//! The interface through which each architecture reports a CPU fault to the harness.

use core::fmt::Display;

/// Handles the CPU faults that an architecture's `catch_faults` catches. The handler is a type
/// parameter rather than a value, since an exception vector cannot be given any context.
pub trait FaultHandler {
    /// Handles a fault of the instruction at the address `instruction`. `cause` describes the
    /// fault.
    fn faulted(cause: &dyn Display, instruction: usize) -> !;
}
