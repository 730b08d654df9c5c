//! Registering the disks of a btrfs file system with the kernel.

use core::time::Duration;

use rustix::fd::AsFd;
use rustix::fs::OFlags;

use super::identifiers::Disk;
use super::search::for_each;
use crate::linux::error::{Context, Result};
use crate::linux::{device, fs, sys};

/// If `disk` holds a btrfs file system, waits until all disks of that file system are registered
/// with the kernel. A btrfs that spans several disks cannot be mounted until then. This is the
/// equivalent of `btrfs device scan` and `btrfs device ready`. For any other file system, this
/// function does nothing.
///
/// # Errors
///
/// Fails with `ETIMEDOUT` if a disk is still missing after `timeout`. A mount with the option
/// `degraded` may work nevertheless. Fails with `ENOENT` if the btrfs driver is not loaded, and
/// with the kernel's errno if the kernel rejects `disk`.
pub fn wait_for_members(disk: &Disk, timeout: Duration) -> Result {
    if !is_btrfs(disk) {
        return Ok(());
    }
    let control = fs::open(c"/dev/btrfs-control", OFlags::RDWR)?;
    let register = |disk: &Disk| sys::register_btrfs_device(control.as_fd(), disk.path());
    device::poll(b"all disks of the btrfs", timeout, &mut || {
        // Register the other disks only if the file system is still incomplete. Otherwise a disk
        // that holds a copy of the same file system could replace `disk` in the kernel's list.
        if register(disk) == Ok(false) {
            for_each(|other| {
                if is_btrfs(other) {
                    let _ = register(other);
                }
                Ok(())
            })?;
        }
        register(disk).context("register", disk.path())
    })
}

fn is_btrfs(disk: &Disk) -> bool {
    disk.file_system() == Some("btrfs")
}
