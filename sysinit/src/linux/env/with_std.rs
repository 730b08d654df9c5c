//! The process environment with the feature `std`, which is shared with `std::env`.

use std::ffi::OsString;
use std::sync::LazyLock;
use std::vec::Vec;

use rustix::io::Result;

use crate::linux::sys::start;

pub use crate::linux::sys::set_std_variable as change;

pub fn arguments() -> impl Iterator<Item = &'static [u8]> {
    static ARGUMENTS: LazyLock<Vec<Vec<u8>>> = LazyLock::new(collect_arguments);
    ARGUMENTS.iter().map(Vec::as_slice)
}

fn collect_arguments() -> Vec<Vec<u8>> {
    let from_std = std::env::args_os();
    // `entry!` bypasses the start-up code of `std`. Unless the libc is glibc, `std` then sees no
    // arguments.
    if from_std.len() == 0 {
        return start::arguments().map(Vec::from).collect();
    }
    from_std.map(OsString::into_encoded_bytes).collect()
}

/// Calls `read` with the whole environment, as NUL-terminated `name=value` entries.
pub fn with_all<T>(read: impl FnOnce(&[u8]) -> Result<T>) -> Result<T> {
    let mut list = Vec::new();
    for (name, value) in std::env::vars_os() {
        list.extend(name.as_encoded_bytes());
        list.push(b'=');
        list.extend(value.as_encoded_bytes());
        list.push(0);
    }
    read(&list)
}
