//! The totals of a test run.

use core::time::Duration;

/// How many tests passed, failed, were ignored or were filtered out, and how long the run took.
#[derive(Default)]
pub struct RunTotals {
    pub passed: usize,
    pub failed: usize,
    pub ignored: usize,
    pub filtered_out: usize,
    pub time: Duration,
}
