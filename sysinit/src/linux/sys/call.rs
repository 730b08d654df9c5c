//! Raw system calls, for those that rustix does not wrap.

use rustix::io::{Errno, Result};

use super::arch;

/// Makes system call `number` with up to four arguments. Pass 0 for the unused ones.
///
/// # Safety
///
/// The arguments must be valid for system call `number`, and the call's effect must not violate
/// Rust's memory safety.
pub unsafe fn call(number: u32, [a, b, c, d]: [usize; 4]) -> Result<usize> {
    // SAFETY: the caller guarantees that the system call and its arguments are sound.
    unsafe { call_with_five(number, [a, b, c, d, 0]) }
}

/// Makes one of the few system calls that take five arguments.
///
/// # Safety
///
/// The arguments must be valid for system call `number`, and the call's effect must not violate
/// Rust's memory safety.
#[inline(always)]
pub unsafe fn call_with_five(number: u32, arguments: [usize; 5]) -> Result<usize> {
    // SAFETY: the caller guarantees that the system call and its arguments are sound.
    let result = unsafe { arch::call(number as usize, arguments) };
    match result as isize {
        negated @ -4095..=-1 => Err(Errno::from_raw_os_error(-negated as i32)),
        _ => Ok(result),
    }
}
