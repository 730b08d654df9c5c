//! The system calls that cut a forked process loose from its caller. None of them allocates or
//! takes a lock.
#![allow(unsafe_code)]

use std::ffi::CStr;
use std::io;
use std::os::fd::RawFd;

use rustix::process::{Pid, Resource};

/// Gives the child's id in the parent, and nothing in the child.
///
/// # Safety
///
/// The child may only do what a signal handler may, until it executes a program or exits.
pub unsafe fn fork() -> io::Result<Option<Pid>> {
    // SAFETY: the caller vouches for what the child does.
    match unsafe { libc::fork() } {
        -1 => Err(io::Error::last_os_error()),
        pid => Ok(Pid::from_raw(pid)),
    }
}

/// Ends the process without the caller's exit handlers.
pub fn exit() -> ! {
    // SAFETY: it takes no pointer, and does not return.
    unsafe { libc::_exit(0) }
}

/// Goes on in a new process called `name`, which has a session of its own, stands in `/`, and has
/// no signal handler and only the descriptors `kept`, which are sorted. This process exits.
///
/// # Safety
///
/// As for [`fork`], and no owner of another descriptor may be used or dropped afterwards.
pub unsafe fn detach(name: &CStr, kept: &[RawFd]) -> io::Result<()> {
    // SAFETY: the caller vouches for what the child does.
    if unsafe { fork() }?.is_some() {
        exit();
    }
    rustix::process::setsid()?;
    rustix::process::chdir(c"/")?;
    rustix::thread::set_name(name)?;
    reset_signals();
    let mut next = libc::STDERR_FILENO + 1;
    for &fd in kept {
        // SAFETY: the caller vouches for the owners.
        unsafe { close_all(next, fd - 1) };
        next = next.max(fd + 1);
    }
    // SAFETY: as above.
    unsafe { close_all(next, RawFd::MAX) };
    Ok(())
}

fn reset_signals() {
    for signal in 1..=libc::SIGRTMAX() {
        // SAFETY: the default action is no handler of ours.
        unsafe { libc::signal(signal, libc::SIG_DFL) };
    }
    // SAFETY: zeros are the empty set.
    let none: libc::sigset_t = unsafe { std::mem::zeroed() };
    // SAFETY: the set is valid, and the old one is not asked for.
    unsafe { libc::sigprocmask(libc::SIG_SETMASK, &none, std::ptr::null_mut()) };
}

/// # Safety
///
/// Nothing may use these descriptors afterwards.
unsafe fn close_all(first: RawFd, last: RawFd) {
    // SAFETY: the caller vouches for the descriptors.
    if first > last || unsafe { libc::syscall(libc::SYS_close_range, first, last, 0) } == 0 {
        return;
    }
    // Kernels before 5.9 close only one at a time.
    let limit = rustix::process::getrlimit(Resource::Nofile).current;
    let highest = limit.unwrap_or(u64::MAX).min(1 << 20) as RawFd;
    for fd in first..=last.min(highest) {
        // SAFETY: as above.
        unsafe { libc::close(fd) };
    }
}
