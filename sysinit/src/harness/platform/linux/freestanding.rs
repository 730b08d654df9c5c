//! The harness's runtime support without libc and `std`. A panic goes to the binary's panic
//! handler, and no output is buffered.

use core::fmt::Display;
use core::panic::Location;

pub fn catch_panics(_handler: fn(Option<&Location<'_>>, &dyn Display)) {}

pub fn flush() {}

pub fn fork() -> rustix::io::Result<i32> {
    crate::linux::sys::fork()
}

/// Calls `body`, and returns true to say that it did not panic. Without `std` a panic does not
/// unwind, so after a panic this function never returns.
pub fn call(body: fn()) -> bool {
    body();
    true
}
