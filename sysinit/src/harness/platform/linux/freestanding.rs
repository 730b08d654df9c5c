//! With no libc and no `std`, a panic goes to the binary's panic handler and nothing is buffered.

pub fn catch_panics() {}

pub fn flush() {}

pub fn fork() -> rustix::io::Result<i32> {
    crate::linux::sys::fork(0)
}

/// Calls `body`, and tells whether it returned.
pub fn call(body: fn()) -> bool {
    body();
    true
}
