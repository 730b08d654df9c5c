//! Resource limits.

use rustix::process::Resource;

use crate::linux::error::{Context, Result};
use crate::linux::sys;

/// A soft and a hard limit on a process's use of one resource. See
/// [`getrlimit(2)`](https://man7.org/linux/man-pages/man2/getrlimit.2.html).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limit {
    resource: Resource,
    soft: u64,
    hard: u64,
}

impl Limit {
    /// The value of a soft or hard limit that means "no limit" (`RLIM_INFINITY`).
    pub const UNLIMITED: u64 = u64::MAX;

    /// Creates a limit on `resource`. The kernel enforces `soft`, and the process itself may raise
    /// its soft limit up to `hard`.
    pub const fn new(resource: Resource, soft: u64, hard: u64) -> Self {
        Self {
            resource,
            soft,
            hard,
        }
    }

    /// Applies the limit to this process, and so to every child that it starts from now on. To
    /// limit only one program, use [`Command::limits`](crate::process::Command::limits).
    ///
    /// # Errors
    ///
    /// Fails with `EINVAL` if the soft limit exceeds the hard limit, and with `EPERM` if this
    /// process may not raise the hard limit that far.
    pub fn apply(&self) -> Result {
        self.set().context("set", "a limit")
    }

    pub(super) fn set(&self) -> rustix::io::Result<()> {
        let limits = sys::Rlimit64 {
            soft: self.soft,
            hard: self.hard,
        };
        sys::set_limit(sys::THIS_PROCESS, self.resource as u32, &limits)
    }
}
