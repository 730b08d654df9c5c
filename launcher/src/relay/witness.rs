//! Telling a signal to the launcher's process group from one to the launcher alone.
//!
//! The kernel does not say which it was. So another process stands in the group, with all signals
//! blocked, and its pending signals tell.

use crate::host::{IdleShell, Process};

pub struct Witness(Process);

impl Witness {
    pub fn start() -> Option<Self> {
        IdleShell::SignalWitness.start().ok().map(Self)
    }

    /// The signals that the group has got since the start.
    pub fn seen(&self) -> SignalSet {
        SignalSet::of_status(&self.0.id().to_string(), "ShdPnd:")
    }
}

/// Its lowest bit is signal 1.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct SignalSet(u64);

impl SignalSet {
    /// The line `label` of the status of a `process`.
    pub fn of_status(process: &str, label: &str) -> Self {
        let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap_or_default();
        let mask = status.lines().find_map(|line| line.strip_prefix(label));
        Self(u64::from_str_radix(mask.unwrap_or_default().trim(), 16).unwrap_or(0))
    }

    pub fn has(self, signal: i32) -> bool {
        self.0 & (1 << (signal - 1)) != 0
    }
}
