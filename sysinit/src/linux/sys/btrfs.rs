//! The ioctl that tells the btrfs driver about a disk.

use linux_raw_sys::general as linux;
use rustix::fd::{AsRawFd, BorrowedFd};
use rustix::io::{Errno, Result};

use super::call::call;

/// Registers the disk at `path` with the btrfs driver, and returns whether the driver now knows all
/// disks of that file system. `control` is an open `/dev/btrfs-control`.
pub fn register_btrfs_device(control: BorrowedFd<'_>, path: &[u8]) -> Result<bool> {
    const BTRFS_IOC_DEVICES_READY: usize = 0x9000_9427;
    // The kernel's `btrfs_ioctl_vol_args`: an unused descriptor of 8 bytes, and the path.
    let mut request = [0_u8; 4096];
    if path.len() >= request.len() - 8 {
        return Err(Errno::NAMETOOLONG);
    }
    for (to, &from) in request.iter_mut().skip(8).zip(path) {
        *to = from;
    }
    let fd = control.as_raw_fd() as usize;
    let arguments = [fd, BTRFS_IOC_DEVICES_READY, &raw mut request as usize, 0];
    // SAFETY: the kernel accesses one `btrfs_ioctl_vol_args`, which has 4,096 bytes.
    let missing = unsafe { call(linux::__NR_ioctl, arguments) }?;
    Ok(missing == 0)
}
