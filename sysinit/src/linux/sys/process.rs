//! The system calls for forking, limiting, exiting and reaping processes.

use linux_raw_sys::general as linux;
use rustix::io::{Errno, Result};

use super::call::call;
use crate::linux::status::Status;

/// The `pid` that makes [`wait`] and [`try_wait`] accept any child.
pub const ANY_CHILD: i32 = -1;
/// The `pid` that means the calling process, for [`set_limit`] and [`set_process_group`].
pub const THIS_PROCESS: i32 = 0;

pub fn exit(code: u8) -> ! {
    loop {
        // SAFETY: ending the process touches no memory.
        let _ = unsafe { call(linux::__NR_exit_group, [code.into(), 0, 0, 0]) };
    }
}

/// Forks the process. Returns the child's process id in the parent, and 0 in the child.
///
/// This bypasses libc's fork handlers, so the child may only make system calls until it executes a
/// program or exits.
pub fn fork() -> Result<i32> {
    clone(linux::SIGCHLD)
}

/// Forks like [`fork`], but the child is PID 1 of a new PID namespace, and has its own mount
/// namespace.
pub fn fork_as_pid_one() -> Result<i32> {
    clone(linux::SIGCHLD | linux::CLONE_NEWPID | linux::CLONE_NEWNS)
}

fn clone(flags: u32) -> Result<i32> {
    // SAFETY: no caller passes CLONE_VM, so the child works on its own copy of all memory.
    let pid = unsafe { call(linux::__NR_clone, [flags as usize, 0, 0, 0]) }?;
    Ok(pid as i32)
}

/// The process id and wait status of a child that has exited or stopped.
#[derive(Clone, Copy)]
pub struct WaitResult {
    pub pid: i32,
    pub status: Status,
}

/// Waits for the child `pid` to end, and reaps it.
pub fn wait(pid: i32) -> Result<WaitResult> {
    wait4(pid, linux::__WALL)
}

/// Reaps the child `pid` if it has exited, without blocking. Fails with `ECHILD` if there is no
/// such child.
pub fn try_wait(pid: i32) -> Result<Option<WaitResult>> {
    let reaped = wait4(pid, linux::__WALL | linux::WNOHANG)?;
    Ok((reaped.pid != 0).then_some(reaped))
}

/// Like [`try_wait`] for any child, but also reports a child that has been stopped.
pub fn try_wait_or_stop() -> Result<Option<WaitResult>> {
    let changed = wait4(ANY_CHILD, linux::__WALL | linux::WNOHANG | linux::WUNTRACED)?;
    Ok((changed.pid != 0).then_some(changed))
}

fn wait4(pid: i32, options: u32) -> Result<WaitResult> {
    let mut status: u32 = 0;
    loop {
        let arguments = [pid as usize, &raw mut status as usize, options as usize, 0];
        // SAFETY: the kernel writes one `int` to `status`.
        let result = unsafe { call(linux::__NR_wait4, arguments) };
        if result != Err(Errno::INTR) {
            return Ok(WaitResult {
                pid: result? as i32,
                status: Status(status),
            });
        }
    }
}

/// The soft and the hard limit on one resource, in the layout of the kernel's `rlimit64`.
#[repr(C)]
pub struct Rlimit64 {
    pub soft: u64,
    pub hard: u64,
}

pub fn set_limit(pid: i32, resource: u32, limits: &Rlimit64) -> Result<()> {
    let limits: *const Rlimit64 = limits;
    let arguments = [pid as usize, resource as usize, limits as usize, 0];
    // SAFETY: the kernel reads one `rlimit64`.
    unsafe { call(linux::__NR_prlimit64, arguments) }?;
    Ok(())
}

/// Moves the process `pid` into the process group `group`.
pub fn set_process_group(pid: i32, group: i32) -> Result<()> {
    // SAFETY: `setpgid` takes two integers, and touches no memory.
    unsafe { call(linux::__NR_setpgid, [pid as usize, group as usize, 0, 0]) }?;
    Ok(())
}

/// Returns the process group of `pid`. rustix's wrapper assumes a positive result, but the group
/// that PID 1 starts in is 0.
pub fn process_group(pid: i32) -> Result<i32> {
    // SAFETY: `getpgid` takes one integer, and touches no memory.
    let group = unsafe { call(linux::__NR_getpgid, [pid as usize, 0, 0, 0]) }?;
    Ok(group as i32)
}

/// Closes every file descriptor, and sleeps until the process is killed.
pub fn idle_forever() -> ! {
    // SAFETY: this function never returns, so no owner of a closed descriptor uses it again.
    let _ = unsafe { call(linux::__NR_close_range, [0, u32::MAX as usize, 0, 0]) };
    loop {
        let _ = rustix::event::poll(&mut [], None);
    }
}
