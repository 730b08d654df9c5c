//! Distinguishes a signal to the launcher's process group from a signal to the launcher alone.
//!
//! The kernel does not tell a process whether a signal was sent to it alone or to its group. So a
//! helper process joins the group, with all signals blocked. If a signal is pending for the helper,
//! it was sent to the whole group.

use crate::host::{HelperShellPurpose, Process};

/// A helper process whose pending signals are those that were sent to this process group.
pub struct GroupSignalDetector(Process);

impl GroupSignalDetector {
    /// Starts the helper, or returns `None` if the host cannot run it.
    pub fn start() -> Option<Self> {
        HelperShellPurpose::SignalWitness.start().ok().map(Self)
    }

    /// Returns the signals that the process group has received since the helper started.
    pub fn received(&self) -> SignalSet {
        let path = format!("/proc/{}/status", self.0.id());
        let status = std::fs::read_to_string(path).unwrap_or_default();
        let mask = status.lines().find_map(|line| line.strip_prefix("ShdPnd:"));
        SignalSet(u64::from_str_radix(mask.unwrap_or_default().trim(), 16).unwrap_or(0))
    }
}

/// A set of signals as a bit mask, in which the lowest bit is signal 1.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct SignalSet(u64);

impl SignalSet {
    pub fn contains(self, signal: i32) -> bool {
        self.0 & (1 << (signal - 1)) != 0
    }
}
