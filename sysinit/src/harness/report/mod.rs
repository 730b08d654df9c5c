//! What a run tells people, and what it tells machines.

mod human;
pub mod json;

use core::time::Duration;

pub use human::Human;

/// The sum of a run.
#[derive(Default)]
pub struct Totals {
    pub passed: usize,
    pub failed: usize,
    pub ignored: usize,
    pub filtered_out: usize,
    pub time: Duration,
}
