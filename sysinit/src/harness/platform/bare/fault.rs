//! The interface through which each architecture reports a CPU fault to the harness.

use core::fmt::Display;

/// A handler for CPU faults, which each architecture's `catch_faults` function installs. The
/// handler is passed as a type parameter rather than as a value, because an exception vector cannot
/// be given any context.
pub trait FaultHandler {
    /// Handles a fault of the instruction at the address `instruction`. `cause` describes the
    /// fault.
    fn faulted(cause: &dyn Display, instruction: usize) -> !;
}
