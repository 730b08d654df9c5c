//! Measuring elapsed time on Linux.

use core::time::Duration;

use rustix::time::{ClockId, clock_gettime};

/// Returns a function that measures the time elapsed since this call.
pub fn stopwatch() -> impl Fn() -> Duration {
    let start = now();
    move || now().saturating_sub(start)
}

fn now() -> Duration {
    Duration::try_from(clock_gettime(ClockId::Monotonic)).unwrap_or_default()
}
