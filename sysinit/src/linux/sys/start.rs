//! The `argv` and `envp` arrays that the process started with.

use core::ffi::{CStr, c_char};
use core::ptr::null_mut;
use core::sync::atomic::{AtomicPtr, Ordering};

static ARGUMENTS: AtomicPtr<usize> = AtomicPtr::new(null_mut());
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
    // SAFETY: `argv` follows `argc` on the initial stack, and `envp` follows the null pointer that
    // ends `argv`.
    unsafe { from_libc(arguments, variables) }
}

/// Stores the `argv` and `envp` pointers that libc passes to `main`.
///
/// # Safety
///
/// Each array must end in a null pointer. The arrays and their strings must live as long as the
/// process.
pub unsafe fn from_libc(arguments: *const usize, variables: *const usize) {
    ARGUMENTS.store(arguments.cast_mut(), Ordering::Relaxed);
    VARIABLES.store(variables.cast_mut(), Ordering::Relaxed);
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

#[cfg_attr(feature = "std", allow(dead_code))]
pub fn variables() -> impl Iterator<Item = &'static [u8]> {
    strings(&VARIABLES)
}
