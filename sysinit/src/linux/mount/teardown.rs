//! Unmounting the file systems, or making them read-only, before the machine stops.

use rustix::io::Errno;
use rustix::mount::{MountFlags, UnmountFlags};

use super::remount::{read_mount_table, unescape};
use crate::linux::buffer::Buffer;
use crate::linux::error::{Context, Result};
use crate::linux::{system, table};

/// The mount points that the rest of the shutdown may still need.
const KEPT: [&[u8]; 3] = [b"/dev", b"/proc", b"/sys"];
/// The types of file system that have files but no storage, and so need not become read-only.
const IN_MEMORY: [&[u8]; 5] = [b"rootfs", b"tmpfs", b"ramfs", b"devtmpfs", b"hugetlbfs"];

/// Makes every file system read-only, and unmounts each one that is not in use, so that no journal
/// needs recovery at the next boot. Only `/dev`, `/proc` and `/sys` stay as they are. See
/// [`umount(2)`](https://man7.org/linux/man-pages/man2/umount.2.html).
///
/// [Terminate the other processes](crate::process::terminate_all) first. Clean-ups run in reverse
/// order, so an init registers this function before any other:
///
/// ```no_run
/// use core::time::Duration;
///
/// use sysinit::{defer, mount, process};
///
/// defer(mount::unmount_all)?;
/// defer(|| process::terminate_all(Duration::from_secs(5)))?;
/// # Ok::<(), sysinit::Error>(())
/// ```
///
/// # Errors
///
/// Fails with `EPERM`, and changes nothing, unless this process is
/// [the machine's init](system::is_init_of_machine): a container shares its file systems with the
/// host.
///
/// Otherwise handles all file systems, and then fails if one is still mounted and writable. The
/// usual cause is `EBUSY`, from a file that is open for writing, a swap file or a loop device.
pub fn unmount_all() -> Result {
    const OBJECT: &str = "all file systems";
    if !system::is_init_of_machine() {
        return Err(Errno::PERM).context("unmount", OBJECT);
    }
    // One mount may hide another or keep it busy, so repeat until a pass unmounts nothing.
    loop {
        let mounts = read_mount_table().context("list", OBJECT)?;
        let mut has_unmounted = false;
        let mut result = Ok(());
        for row in mounts.text().rsplit(|&byte| byte == b'\n') {
            match MountedFileSystem::parse(row).map(|mount| mount.release()) {
                Some(Ok(is_unmounted)) => has_unmounted |= is_unmounted,
                Some(Err(error)) => result = result.and(Err(error)),
                None => {}
            }
        }
        if !has_unmounted {
            return result;
        }
    }
}

/// The mount point and the type from one row of
/// [`mountinfo`](https://man7.org/linux/man-pages/man5/proc_pid_mountinfo.5.html).
#[derive(Debug, PartialEq)]
struct MountedFileSystem<'a> {
    escaped_path: &'a [u8],
    kind: &'a [u8],
}

impl<'a> MountedFileSystem<'a> {
    fn parse(row: &'a [u8]) -> Option<Self> {
        let mut columns = table::columns(row);
        let escaped_path = columns.nth(4)?;
        // A hyphen ends the optional columns.
        columns.find(|column| *column == b"-")?;
        let kind = columns.next()?;
        Some(Self { escaped_path, kind })
    }

    /// Makes the file system read-only and unmounts it, as far as possible. Returns whether it was
    /// unmounted, and fails if it is still writable.
    fn release(&self) -> Result<bool> {
        if KEPT.contains(&self.escaped_path) {
            return Ok(false);
        }
        let mut path = Buffer::new([0; _]);
        let path = unescape(self.escaped_path, &mut path).context("unmount", self.escaped_path)?;
        // Remount read-only first. Unmounting alone is not enough, because an overlay or another
        // mount namespace may keep the file system active.
        let remounted = if IN_MEMORY.contains(&self.kind) {
            Ok(())
        } else {
            rustix::mount::mount_remount(path, MountFlags::RDONLY, c"")
        };
        // On `/`, `umount` reports success and unmounts nothing.
        if path != c"/" && rustix::mount::unmount(path, UnmountFlags::NOFOLLOW).is_ok() {
            return Ok(true);
        }
        remounted.context("unmount or remount read-only", path)?;
        Ok(false)
    }
}

#[cfg(test)]
mod tests {
    extern crate std;
    use std::format;

    use super::*;

    #[test]
    fn the_type_is_found_after_any_number_of_optional_columns() {
        for optional in ["", "shared:1 ", "shared:1 master:2 unbindable "] {
            let row = format!("36 35 98:0 /sub /a\\040b rw {optional}- ext4 - rw");
            let expected = MountedFileSystem {
                escaped_path: b"/a\\040b",
                kind: b"ext4",
            };
            assert_eq!(MountedFileSystem::parse(row.as_bytes()), Some(expected));
        }
        assert_eq!(MountedFileSystem::parse(b""), None);
    }
}
