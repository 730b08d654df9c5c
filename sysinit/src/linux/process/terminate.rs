//! Terminating all other processes at shutdown.

use core::time::Duration;

use linux_raw_sys::general::{SIGCHLD, SIGCONT, SIGKILL, SIGTERM};
use rustix::io::Errno;

use crate::linux::error::{Context, Result};
use crate::linux::signal::Signals;
use crate::linux::sys::{self, signal};
use crate::linux::time;

/// How long to wait for processes to exit after `KILL`. Only a process that is stuck in the kernel
/// takes longer.
const KILL_TIMEOUT: Duration = Duration::from_secs(10);

/// Terminates and reaps every other process of this machine or container: sends `TERM`, waits at
/// most `grace` for the processes to exit, and then sends `KILL`.
///
/// See [`kill(2)`](https://man7.org/linux/man-pages/man2/kill.2.html).
///
/// # Errors
///
/// Fails with `EPERM`, and sends no signal, in any process other than PID 1. Fails with `ETIMEDOUT`
/// if a process still exists 10 s after `KILL`.
pub fn terminate_all(grace: Duration) -> Result {
    const ACTION: &str = "terminate";
    const OBJECT: &str = "all processes";
    if !rustix::process::getpid().is_init() {
        return Err(Errno::PERM).context(ACTION, OBJECT);
    }
    let child_exits = Signals::block_only(signal::KernelSigSet::of(SIGCHLD))?;
    // Errors are ignored, since `kill(-1)` fails only if there is no other process.
    let _ = signal::send(signal::ALL_PROCESSES, SIGTERM);
    // Continue stopped processes, which could not otherwise handle `TERM`.
    let _ = signal::send(signal::ALL_PROCESSES, SIGCONT);
    reap_all(&child_exits, grace)?;
    let _ = signal::send(signal::ALL_PROCESSES, SIGKILL);
    if !reap_all(&child_exits, KILL_TIMEOUT)? {
        return Err(Errno::TIMEDOUT).context(ACTION, OBJECT);
    }
    Ok(())
}

/// Reaps children for at most `timeout`, and returns whether all of them are gone.
fn reap_all(child_exits: &Signals, timeout: Duration) -> Result<bool> {
    let deadline = time::since_boot().saturating_add(timeout);
    loop {
        let has_more = match sys::try_wait(sys::ANY_CHILD) {
            Ok(reaped) => reaped.is_some(),
            Err(_no_child) => return Ok(true),
        };
        if time::since_boot() >= deadline {
            return Ok(false);
        }
        if !has_more {
            child_exits.wait_until(Some(deadline))?;
        }
    }
}
