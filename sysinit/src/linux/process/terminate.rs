//! Ending all other processes.

use core::time::Duration;

use linux_raw_sys::general::{SIGCHLD, SIGCONT, SIGKILL, SIGTERM};
use rustix::io::Errno;

use crate::linux::error::{Context, Result};
use crate::linux::signal::Signals;
use crate::linux::sys::{self, signal};
use crate::linux::time;

/// Only a process that hangs in the kernel outlasts `KILL` for long.
const TIME_TO_DIE: Duration = Duration::from_secs(10);

/// Ends and reaps every other process of this machine or container: it sends `TERM`, waits at most
/// `grace` for them to go, and sends `KILL`. A process that is still there 10 s after that is the
/// error `ETIMEDOUT`.
///
/// In any process but PID 1 it sends nothing, and fails with `EPERM`.
/// See [`kill(2)`](https://man7.org/linux/man-pages/man2/kill.2.html).
pub fn terminate_all(grace: Duration) -> Result {
    const ACTION: &str = "end";
    const OBJECT: &str = "all processes";
    if !rustix::process::getpid().is_init() {
        return Err(Errno::PERM).context(ACTION, OBJECT);
    }
    let endings = Signals::block_only(signal::Set::of(SIGCHLD))?;
    // These fail only if there is nobody to take them.
    let _ = signal::send(signal::EVERYONE, SIGTERM);
    // A process that is stopped could not act on `TERM`.
    let _ = signal::send(signal::EVERYONE, SIGCONT);
    reap_all(&endings, grace)?;
    let _ = signal::send(signal::EVERYONE, SIGKILL);
    if !reap_all(&endings, TIME_TO_DIE)? {
        return Err(Errno::TIMEDOUT).context(ACTION, OBJECT);
    }
    Ok(())
}

/// Reaps children for at most `timeout`, and tells whether none is left.
fn reap_all(endings: &Signals, timeout: Duration) -> Result<bool> {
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
            endings.wait_until(Some(deadline))?;
        }
    }
}
