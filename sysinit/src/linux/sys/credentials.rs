//! Switching to another user and group. The raw system calls affect only the calling thread. That
//! is enough, since a forked child has only that thread, and `execve` keeps no other.

use linux_raw_sys::general as linux;
use rustix::io::Result;

use super::call::call;

/// Sets the supplementary groups.
pub fn set_groups(groups: &[u32]) -> Result<()> {
    let arguments = [groups.len(), groups.as_ptr() as usize, 0, 0];
    // SAFETY: the kernel reads `groups.len()` 32-bit ids from `groups`.
    unsafe { call(linux::__NR_setgroups, arguments) }?;
    Ok(())
}

/// Sets the real, effective and saved group and user ids. This uses `setgid` and `setuid`, which
/// reject the id -1, whereas `setresuid` would silently keep root.
pub fn set_group_and_user(group: u32, user: u32) -> Result<()> {
    // SAFETY: `setgid` takes one integer, and touches no memory.
    unsafe { call(linux::__NR_setgid, [group as usize, 0, 0, 0]) }?;
    // SAFETY: `setuid` takes one integer, and touches no memory. It comes second, since only root
    // may set the group.
    unsafe { call(linux::__NR_setuid, [user as usize, 0, 0, 0]) }?;
    Ok(())
}
