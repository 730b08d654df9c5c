//! The `argv` and `envp` arrays that the process started with.

use core::ffi::{CStr, c_char};
use core::ptr::null_mut;
use core::sync::atomic::{AtomicPtr, Ordering};

use super::execute::reserve_slots;
use super::memory::reserve;

static ARGUMENTS: AtomicPtr<usize> = AtomicPtr::new(null_mut());
/// The process's initial `envp` array. Its strings are adjacent in memory, and in order.
static VARIABLES: AtomicPtr<usize> = AtomicPtr::new(null_mut());

/// Stores the `argv` and `envp` pointers, which it finds on the process's initial stack.
///
/// # Safety
///
/// `stack` must be the stack pointer that the process started with, where the kernel put `argc`,
/// `argv` and `envp`.
pub unsafe fn from_stack(stack: *const usize) {
    // SAFETY: the caller guarantees that `stack` points to `argc`.
    let count = unsafe { stack.read() };
    let arguments = stack.wrapping_add(1);
    let variables = arguments.wrapping_add(count + 1);
    ARGUMENTS.store(arguments.cast_mut(), Ordering::Relaxed);
    VARIABLES.store(variables.cast_mut(), Ordering::Relaxed);
}

/// Stores the `argv` and `envp` pointers that libc passes to `main`.
///
/// # Safety
///
/// Each array must end in a null pointer. The arrays and their strings must live as long as the
/// process.
pub unsafe fn from_libc(arguments: *const usize, variables: *const usize) {
    ARGUMENTS.store(arguments.cast_mut(), Ordering::Relaxed);
    // With the feature `std`, do not store `envp`, since this crate then reads the environment
    // through `std::env`.
    if !cfg!(feature = "std") {
        let scattered = AtomicPtr::new(variables.cast_mut());
        VARIABLES.store(gather(&scattered).unwrap_or_default(), Ordering::Relaxed);
    }
}

/// Copies the strings of `vector` so that they are adjacent, and returns a new array that points at
/// the copies. The originals may have gaps, because the dynamic loader moves or drops some
/// variables, such as `GLIBC_TUNABLES`.
fn gather(vector: &AtomicPtr<usize>) -> rustix::io::Result<*mut usize> {
    let slots = reserve_slots(strings(vector).count() + 1)?;
    let mut free = reserve(list_length(vector) + 1)?;
    for (text, slot) in strings(vector).zip(&mut *slots) {
        let (copy, rest) = free.split_at_mut(text.len() + 1);
        copy[..text.len()].copy_from_slice(text);
        *slot = copy.as_ptr() as usize;
        free = rest;
    }
    Ok(slots.as_mut_ptr())
}

/// Returns the total length of the strings of `vector`, with their NULs.
fn list_length(vector: &AtomicPtr<usize>) -> usize {
    strings(vector).map(|text| text.len() + 1).sum()
}

fn strings(vector: &AtomicPtr<usize>) -> impl Iterator<Item = &'static [u8]> + use<> {
    let mut next = vector.load(Ordering::Relaxed).cast::<*const c_char>();
    core::iter::from_fn(move || {
        // SAFETY: the array is null or was guaranteed valid by the caller of `from_libc`, and the
        // iteration stops at its final null pointer.
        let text = *unsafe { next.as_ref() }?;
        if text.is_null() {
            return None;
        }
        next = next.wrapping_add(1);
        // SAFETY: the array's strings end in NUL, and live as long as the process.
        Some(unsafe { CStr::from_ptr(text) }.to_bytes())
    })
}

pub fn arguments() -> impl Iterator<Item = &'static [u8]> {
    strings(&ARGUMENTS)
}

/// Returns the variables that the process started with, as consecutive NUL-terminated strings.
#[cfg_attr(feature = "std", allow(dead_code))]
pub fn variables() -> &'static [u8] {
    // SAFETY: the array is null, or has at least its final null pointer.
    match unsafe { VARIABLES.load(Ordering::Relaxed).as_ref() } {
        None | Some(0) => &[],
        // SAFETY: both the kernel and `gather` place the strings one after another, and the strings
        // live as long as the process.
        Some(&first) => unsafe {
            core::slice::from_raw_parts(first as *const u8, list_length(&VARIABLES))
        },
    }
}
