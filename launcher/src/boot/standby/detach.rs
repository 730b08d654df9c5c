//! The system calls that turn a forked process into a daemon. No function here allocates or takes a
//! lock.
#![allow(unsafe_code)]

use std::ffi::CStr;
use std::io;
use std::os::fd::RawFd;

use rustix::process::{Pid, Resource};

/// Forks. Returns the child's process id in the parent, and `None` in the child.
///
/// # Safety
///
/// The child may call only async-signal-safe functions until it executes a program or exits.
pub unsafe fn fork() -> io::Result<Option<Pid>> {
    // SAFETY: the caller guarantees that the child calls only async-signal-safe functions.
    match unsafe { libc::fork() } {
        -1 => Err(io::Error::last_os_error()),
        pid => Ok(Pid::from_raw(pid)),
    }
}

/// Exits without running the exit handlers that the forked program has registered.
pub fn exit() -> ! {
    // SAFETY: `_exit` takes no pointer, and does not return.
    unsafe { libc::_exit(0) }
}

/// Forks, exits in the parent, and returns in the child. The child is named `name`, leads a new
/// session, has `/` as its working directory, and has default signal handling. Above stderr, only
/// the descriptors in `kept` stay open. `kept` must be sorted in ascending order.
///
/// # Safety
///
/// The rules of [`fork`] apply. Also, a value that owns a descriptor outside `kept` must not be
/// used or dropped afterwards, because that descriptor has been closed.
pub unsafe fn detach(name: &CStr, kept: &[RawFd]) -> io::Result<()> {
    // SAFETY: the caller guarantees that the child calls only async-signal-safe functions.
    if unsafe { fork() }?.is_some() {
        exit();
    }
    rustix::process::setsid()?;
    rustix::process::chdir(c"/")?;
    rustix::thread::set_name(name)?;
    reset_signals();
    let mut next = libc::STDERR_FILENO + 1;
    for &fd in kept {
        // SAFETY: the caller guarantees that only the descriptors in `kept` are used from now on.
        unsafe { close_all(next, fd - 1) };
        next = next.max(fd + 1);
    }
    // SAFETY: the caller guarantees that only the descriptors in `kept` are used from now on.
    unsafe { close_all(next, RawFd::MAX) };
    Ok(())
}

fn reset_signals() {
    for signal in 1..=libc::SIGRTMAX() {
        // SAFETY: restoring the default action installs no handler code.
        unsafe { libc::signal(signal, libc::SIG_DFL) };
    }
    // SAFETY: a `sigset_t` of all zeros is the valid empty set.
    let none: libc::sigset_t = unsafe { std::mem::zeroed() };
    // SAFETY: the signal set is initialised, and the old mask is not requested.
    unsafe { libc::sigprocmask(libc::SIG_SETMASK, &none, std::ptr::null_mut()) };
}

/// Closes the descriptors from `first` to `last`, inclusive.
///
/// # Safety
///
/// Nothing may use these descriptors afterwards.
unsafe fn close_all(first: RawFd, last: RawFd) {
    // SAFETY: the caller guarantees that nothing uses these descriptors afterwards.
    if first > last || unsafe { libc::syscall(libc::SYS_close_range, first, last, 0) } == 0 {
        return;
    }
    // `close_range` has failed, as it does on kernels before 5.9, so close the descriptors one by
    // one.
    let limit = rustix::process::getrlimit(Resource::Nofile).current;
    let highest = limit.unwrap_or(u64::MAX).min(1 << 20) as RawFd;
    for fd in first..=last.min(highest) {
        // SAFETY: the caller guarantees that nothing uses this descriptor afterwards.
        unsafe { libc::close(fd) };
    }
}
