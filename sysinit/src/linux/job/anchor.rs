//! Letting Ctrl-Z stop the program.
//!
//! The kernel drops `SIGTSTP` for an orphaned process group, and counts a group of PID 1's children
//! as orphaned. So the group gets one more member, whose parent is not PID 1 and stands outside it.

use rustix::io::Result;

use crate::linux::pipe::Pipe;
use crate::linux::sys::{self, signal};

/// Returns once `group` has that member, or cannot have one.
pub fn add_to(group: i32) -> Result<()> {
    let settled = Pipe::new()?;
    if sys::fork()? == 0 {
        signal::set_mask(signal::SignalSet::ALL_BUT_CRASHES);
        if sys::fork() == Ok(0) {
            let _ = sys::set_process_group(sys::THIS_PROCESS, group);
        }
        sys::idle_forever();
    }
    // The read ends when both new processes have closed their descriptors.
    drop(settled.writer);
    rustix::io::read(&settled.reader, &mut [0][..])?;
    Ok(())
}
