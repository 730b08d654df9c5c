//! Sleeping, and reading or setting the clocks.

use core::time::Duration;

use linux_raw_sys::general::{CLOCK_BOOTTIME, CLOCK_REALTIME};
use rustix::thread::{NanosleepRelativeResult, Timespec};

use super::error::{Context, Result};
use super::sys;

/// Waits for at least `time`, even if a signal is handled meanwhile.
/// See [`nanosleep(2)`](https://man7.org/linux/man-pages/man2/nanosleep.2.html).
pub fn sleep(time: Duration) {
    let mut left = timespec(time);
    while let NanosleepRelativeResult::Interrupted(rest) = rustix::thread::nanosleep(&left) {
        left = rest;
    }
}

/// Returns the time since the kernel started. This clock never goes backwards, so it suits
/// deadlines. See [`clock_gettime(2)`](https://man7.org/linux/man-pages/man2/clock_gettime.2.html).
pub fn since_boot() -> Duration {
    sys::read_clock(CLOCK_BOOTTIME)
}

/// Returns the wall-clock time, as the time since the Unix epoch. See
/// [`clock_gettime(2)`](https://man7.org/linux/man-pages/man2/clock_gettime.2.html).
pub fn now() -> Duration {
    sys::read_clock(CLOCK_REALTIME)
}

/// Sets the wall-clock time that [`now`] returns. See
/// [`clock_settime(2)`](https://man7.org/linux/man-pages/man2/clock_settime.2.html).
///
/// # Errors
///
/// Fails with `EINVAL` if the time is outside the kernel's range, and with `EPERM` without
/// `CAP_SYS_TIME`.
pub fn set(since_1970: Duration) -> Result {
    sys::set_clock(since_1970.as_secs(), since_1970.subsec_nanos()).context("set", "the clock")
}

/// Converts `time` to a `timespec`, and saturates if the seconds do not fit.
pub(crate) fn timespec(time: Duration) -> Timespec {
    Timespec {
        tv_sec: time.as_secs().try_into().unwrap_or(i64::MAX),
        tv_nsec: time.subsec_nanos().into(),
    }
}
