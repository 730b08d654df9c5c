//! `execve` for arguments and variables that are stored as consecutive NUL-terminated strings.

use core::convert::Infallible;
use core::ffi::CStr;

use linux_raw_sys::general as linux;
use rustix::io::{Errno, Result};

use super::call::call;
use super::memory::reserve;

/// Returns the strings in a `list` of consecutive NUL-terminated strings, without their NULs.
pub fn entries(list: &[u8]) -> impl Iterator<Item = &[u8]> {
    list.split_inclusive(|&byte| byte == 0)
        .filter_map(|entry| entry.strip_suffix(b"\0"))
}

/// Executes `path` in place of this process.
pub fn execve(path: &CStr, arguments: &[u8], variables: &[u8]) -> Result<Infallible> {
    let argument_slots = vector_length(arguments);
    let all_slots = argument_slots + vector_length(variables);
    // The pointer arrays of most programs fit on the stack, which saves an `mmap`.
    let mut on_stack = [0; 128];
    let slots = match on_stack.get_mut(..all_slots) {
        Some(slots) => slots,
        None => reserve_slots(all_slots)?,
    };
    let (argv, envp) = slots
        .split_at_mut_checked(argument_slots)
        .ok_or(Errno::IO)?;
    point_at(arguments, argv);
    point_at(variables, envp);

    let addresses = [
        path.as_ptr() as usize,
        argv.as_ptr() as usize,
        envp.as_ptr() as usize,
        0,
    ];
    // SAFETY: `argv` and `envp` end in a null pointer, and each of their strings ends in NUL.
    unsafe { call(linux::__NR_execve, addresses) }?;
    Err(Errno::IO)
}

/// Returns the length of the pointer array for `list`: one slot for each string, and one for the
/// final null pointer.
fn vector_length(list: &[u8]) -> usize {
    entries(list).count() + 1
}

pub fn reserve_slots(count: usize) -> Result<&'static mut [usize]> {
    let bytes = reserve(count * size_of::<usize>())?;
    // SAFETY: a fresh mapping is aligned to a page and zeroed, and any bits are a valid `usize`.
    let (_, slots, _) = unsafe { bytes.align_to_mut() };
    Ok(slots)
}

/// Fills `vector` with pointers to the strings in `list`. The last slot stays null.
fn point_at(list: &[u8], vector: &mut [usize]) {
    for (text, slot) in entries(list).zip(vector) {
        *slot = text.as_ptr() as usize;
    }
}
