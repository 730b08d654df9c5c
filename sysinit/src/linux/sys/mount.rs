//! The system calls for changing the flags of existing mounts, and for answering autofs requests.

use core::ffi::CStr;

use linux_raw_sys::general as linux;
use rustix::fd::{AsRawFd, BorrowedFd};
use rustix::io::Result;

use super::call::{call, call_with_five};

/// The `MOUNT_ATTR_*` bits to set and to clear on a mount.
pub struct MountAttributes {
    pub set: u32,
    pub clear: u32,
}

/// Atomically changes the mount at `path` and all its submounts. This needs Linux 5.12. See
/// [`mount_setattr(2)`](https://man7.org/linux/man-pages/man2/mount_setattr.2.html).
pub fn set_mount_attributes(path: &CStr, change: &MountAttributes) -> Result<()> {
    let attributes = linux::mount_attr {
        attr_set: change.set.into(),
        attr_clr: change.clear.into(),
        propagation: 0,
        userns_fd: 0,
    };
    let arguments = [
        linux::AT_FDCWD as usize,
        path.as_ptr() as usize,
        linux::AT_RECURSIVE as usize,
        &raw const attributes as usize,
        size_of::<linux::mount_attr>(),
    ];
    // SAFETY: the kernel reads the path up to its NUL, and one `mount_attr`.
    unsafe { call_with_five(linux::__NR_mount_setattr, arguments) }?;
    Ok(())
}

/// Answers the autofs request `token` at `mount_point` with success or failure, which wakes the
/// processes that wait for the mount.
pub fn end_automount(mount_point: BorrowedFd<'_>, token: u32, succeeded: bool) -> Result<()> {
    const AUTOFS_IOC_READY: usize = 0x9360;
    const AUTOFS_IOC_FAIL: usize = 0x9361;
    let request = if succeeded {
        AUTOFS_IOC_READY
    } else {
        AUTOFS_IOC_FAIL
    };
    let arguments = [mount_point.as_raw_fd() as usize, request, token as usize, 0];
    // SAFETY: both ioctls take the token as an integer, and touch no memory.
    unsafe { call(linux::__NR_ioctl, arguments) }?;
    Ok(())
}
