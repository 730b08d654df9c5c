//! Job control: letting Ctrl-Z stop the program.
//!
//! The kernel discards `SIGTSTP` for an orphaned process group, and counts a group that holds only
//! children of PID 1 as orphaned. So the init adds an idle process to the program's group. The
//! parent of that process is a second idle process, which stays outside the group.

use rustix::io::Result;

use crate::linux::pipe::Pipe;
use crate::linux::sys::{self, signal};

/// Adds an idle process to the process group `group`, so that the group is not orphaned and Ctrl-Z
/// can stop it. Returns once the idle process has joined the group, or has failed to.
pub fn make_stoppable(group: i32) -> Result<()> {
    let ready = Pipe::new()?;
    if sys::fork()? == 0 {
        signal::set_mask(signal::KernelSigSet::ALL_BUT_CRASHES);
        if sys::fork() == Ok(0) {
            let _ = sys::set_process_group(sys::THIS_PROCESS, group);
        }
        sys::idle_forever();
    }
    // The read returns end-of-file when both new processes have closed their descriptors.
    drop(ready.writer);
    rustix::io::read(&ready.reader, &mut [0][..])?;
    Ok(())
}
