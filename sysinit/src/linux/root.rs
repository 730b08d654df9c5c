//! Changing the root.

use core::ffi::CStr;

use linux_raw_sys::general::{RAMFS_MAGIC, TMPFS_MAGIC};
use rustix::fd::{AsFd, BorrowedFd};
use rustix::fs::{AtFlags, CWD, FileType, OFlags, StatxAttributes, StatxFlags};
use rustix::io::Errno;
use rustix::mount::UnmountFlags;

use super::bytes::AsBytes;
use super::c_text::CText;
use super::error::{Context, Error, Result};
use super::{fs, mount, process};

const ACTION: &str = "switch the root to";
/// How deep the old root's directories may nest.
const MAX_DEPTH: usize = 64;

/// Makes the file system mounted at `new_root` the root, and frees the initramfs.
/// See [`switch_root(8)`](https://man7.org/linux/man-pages/man8/switch_root.8.html).
///
/// `/dev`, `/proc`, `/sys` and `/run` move along if they are mounted and the new root has a place
/// for them. Follow it with [`Command::exec`](process::Command::exec) to start the real init.
///
/// It refuses to act in any process but PID 1. It deletes the old root's files only if that is a
/// ramfs or a tmpfs, only after the switch has succeeded, and never those of another file system.
pub fn switch_root(new_root: impl AsBytes) -> Result {
    switch(CText::new().set(new_root.as_text_bytes())?)
}

fn switch(new_root: &CStr) -> Result {
    if !process::is_pid_one() {
        return Err(Error::os(ACTION, new_root.to_bytes(), Errno::PERM));
    }
    let old_root = fs::open(c"/", OFlags::DIRECTORY)?;
    let old_device = rustix::fs::fstat(&old_root).context("read", "/")?.st_dev;
    let new_device = rustix::fs::stat(new_root).context(ACTION, new_root)?.st_dev;
    // A directory of the old root, even a bind mount of one, would be deleted with it.
    if new_device == old_device || !mount::is_mounted(new_root) {
        return Err(Error::os(ACTION, new_root.to_bytes(), Errno::INVAL));
    }
    enter_with_system_mounts(new_root)?;
    let old_type = rustix::fs::fstatfs(&old_root).context("read", "/")?.f_type;
    match old_type as u32 {
        RAMFS_MAGIC | TMPFS_MAGIC => empty(old_root.as_fd(), old_device, 0),
        _ => Ok(()),
    }
}

/// Makes the mount at `new_root` the root, as [`switch_root`] does, but deletes nothing.
///
/// So `new_root` may also be a bind of a directory in the initramfs, or an overlay on one. What is
/// no mount point is the error `EINVAL`. Any process may call it, but mounts move for all that
/// share its mount namespace.
pub fn change_root(new_root: impl AsBytes) -> Result {
    let mut text = CText::new();
    let new_root = text.set(new_root.as_text_bytes())?;
    check_mount_point(new_root).context(ACTION, new_root)?;
    enter_with_system_mounts(new_root)
}

/// Fails unless `directory` is the top of a mount other than the root.
fn check_mount_point(directory: &CStr) -> rustix::io::Result<()> {
    let status = |path| rustix::fs::statx(CWD, path, AtFlags::empty(), StatxFlags::MNT_ID);
    let found = status(directory)?;
    let is_top = found.stx_attributes.contains(StatxAttributes::MOUNT_ROOT);
    if !is_top || found.stx_mnt_id == status(c"/")?.stx_mnt_id {
        return Err(Errno::INVAL);
    }
    Ok(())
}

/// Makes the mount at `new_root` the root and the working directory, and moves the old root to
/// `put_old`, a directory at or below `new_root` that is made if it is missing.
/// See [`pivot_root(2)`](https://man7.org/linux/man-pages/man2/pivot_root.2.html).
///
/// No other mount moves along. The kernel refuses with `EINVAL` if a mount that takes part is
/// shared, or if the old root is the initramfs; [`change_root`] leaves that.
///
/// ```no_run
/// sysinit::pivot_root("/mnt", "/mnt/old")?;
/// sysinit::mount::detach("/old")?;
/// # Ok::<(), sysinit::Error>(())
/// ```
pub fn pivot_root(new_root: impl AsBytes, put_old: impl AsBytes) -> Result {
    const ACTION: &str = "pivot the root to";
    let mut text = CText::new();
    let new_root = text.set(new_root.as_text_bytes())?;
    let put_old = put_old.as_text_bytes();
    check_mount_point(new_root).context(ACTION, new_root)?;
    fs::make_directory(put_old)?;
    rustix::process::pivot_root(new_root, CText::new().set(put_old)?).context(ACTION, new_root)?;
    rustix::process::chdir(c"/").context(ACTION, new_root)
}

fn enter_with_system_mounts(new_root: &CStr) -> Result {
    for directory in [c"/dev", c"/proc", c"/sys", c"/run"] {
        if mount::is_mounted(directory) {
            move_along(directory, new_root)?;
        }
    }
    enter(new_root)
}

/// Moves the mount at `directory` to the same place below `new_root`, or else detaches it.
fn move_along(directory: &CStr, new_root: &CStr) -> Result {
    let mut target = CText::new();
    let target = target.join(&[new_root.to_bytes(), directory.to_bytes()])?;
    let _ = fs::make_directory(target.to_bytes());
    if rustix::mount::mount_move(directory, target).is_err() {
        let _ = rustix::mount::unmount(directory, UnmountFlags::DETACH);
    }
    Ok(())
}

/// Puts the mount at `new_root` on top of the root. `pivot_root` cannot leave an initramfs.
pub(crate) fn enter(new_root: &CStr) -> Result {
    move_onto_root(new_root).context(ACTION, new_root)
}

fn move_onto_root(new_root: &CStr) -> rustix::io::Result<()> {
    rustix::process::chdir(new_root)?;
    rustix::mount::mount_move(c".", c"/")?;
    rustix::process::chroot(c".")?;
    rustix::process::chdir(c"/")
}

/// Deletes all that `directory` holds on `device`.
fn empty(directory: BorrowedFd<'_>, device: u64, depth: usize) -> Result {
    fs::list(directory, b"the old root", &mut |name, kind| {
        let mut flags = AtFlags::empty();
        if kind == FileType::Directory {
            let inner = fs::open_in(directory, name, OFlags::DIRECTORY | OFlags::NOFOLLOW)
                .context("open", name)?;
            if rustix::fs::fstat(&inner).context("read", name)?.st_dev != device {
                return Ok(());
            }
            if depth == MAX_DEPTH {
                return Err(Error::os("delete", name.to_bytes(), Errno::LOOP));
            }
            empty(inner.as_fd(), device, depth + 1)?;
            flags = AtFlags::REMOVEDIR;
        }
        // What is left is a mount point or holds one, and takes no memory to speak of.
        let _ = rustix::fs::unlinkat(directory, name, flags);
        Ok(())
    })
}
