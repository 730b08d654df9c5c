//! Cooperating with `std` and libc: the environment, and exit handlers.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::sync::OnceLock;

use linux_raw_sys::general as linux;
use rustix::io::{Errno, Result};

use super::call::call;

/// Sets or removes a variable in the environment of `std`. That is sound only in a single-threaded
/// process, so this fails with `EBUSY` in any other.
pub fn set_std_variable(name: &[u8], value: Option<&[u8]>) -> Result<()> {
    if !is_only_thread() {
        return Err(Errno::BUSY);
    }
    let name = OsStr::from_bytes(name);
    match value {
        // SAFETY: no other thread exists that could be reading the environment.
        Some(value) => unsafe { std::env::set_var(name, OsStr::from_bytes(value)) },
        // SAFETY: no other thread exists that could be reading the environment.
        None => unsafe { std::env::remove_var(name) },
    }
    Ok(())
}

fn is_only_thread() -> bool {
    // Count the threads by the link count of this directory, which is two plus one for each thread.
    // This method is tried first, because seccomp filters such as Docker's forbid `unshare`.
    if let Ok(threads) = rustix::fs::stat(c"/proc/self/task") {
        return threads.st_nlink == 3;
    }
    // SAFETY: unsharing CLONE_THREAD has no effect, and succeeds only in a process with one thread.
    unsafe { call(linux::__NR_unshare, [linux::CLONE_THREAD as usize, 0, 0, 0]) }.is_ok()
}

static EXIT_HANDLER: OnceLock<fn(u8) -> !> = OnceLock::new();

/// Makes libc's `exit` call `handler` with the exit code. Only glibc passes the code to exit
/// handlers, so with another libc `handler` gets 255.
pub fn on_exit(handler: fn(u8) -> !) {
    let _ = EXIT_HANDLER.set(handler);
    register_with_libc();
}

fn exiting(code: u8) {
    if let Some(handler) = EXIT_HANDLER.get() {
        handler(code);
    }
}

#[cfg(target_env = "gnu")]
fn register_with_libc() {
    unsafe extern "C" {
        safe fn on_exit(function: extern "C" fn(i32, usize), argument: usize) -> i32;
    }
    extern "C" fn with_code(code: i32, _argument: usize) {
        exiting(code as u8);
    }
    on_exit(with_code, 0);
}

#[cfg(not(target_env = "gnu"))]
fn register_with_libc() {
    unsafe extern "C" {
        safe fn atexit(function: extern "C" fn()) -> i32;
    }
    extern "C" fn without_code() {
        exiting(255);
    }
    atexit(without_code);
}
