//! The harness's runtime support without libc and `std`. A panic goes to the binary's panic
//! handler, and no output is buffered.

use core::fmt::Display;
use core::panic::Location;

pub fn catch_panics(_handler: fn(Option<&Location<'_>>, &dyn Display)) {}

pub fn flush() {}

pub fn fork() -> rustix::io::Result<i32> {
    crate::linux::sys::fork()
}

/// Calls `body`, and returns true. Without unwinding, a panic never comes back here.
pub fn call(body: fn()) -> bool {
    body();
    true
}
