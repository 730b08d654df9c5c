//! Changing the root file system.

use core::ffi::CStr;

use linux_raw_sys::general::{RAMFS_MAGIC, TMPFS_MAGIC};
use rustix::fd::{AsFd, BorrowedFd};
use rustix::fs::{AtFlags, CWD, FileType, OFlags, StatxAttributes, StatxFlags};
use rustix::io::Errno;
use rustix::mount::UnmountFlags;

use super::bytes::AsBytes;
use super::c_text::CStrBuffer;
use super::error::{Context, Error, Result};
use super::{fs, mount, process};

const ACTION: &str = "switch the root to";
/// The deepest directory nesting that `switch_root` deletes from the old root.
const MAX_DEPTH: usize = 64;

/// Makes the file system mounted at `new_root` the root, and frees the initramfs.
/// See [`switch_root(8)`](https://man7.org/linux/man-pages/man8/switch_root.8.html).
///
/// The mounts at `/dev`, `/proc`, `/sys` and `/run` are moved into the new root if it has, or can
/// be given, a directory for them. Afterwards, start the real init with
/// [`Command::exec`](process::Command::exec).
///
/// The old root's files are deleted only if the old root is a ramfs or a tmpfs, and only after the
/// switch has succeeded. Files on other file systems are never deleted.
///
/// # Errors
///
/// Fails with `EPERM` in any process other than PID 1, and with `EINVAL` if `new_root` is not the
/// mount point of a file system other than the old root. Also fails if the kernel refuses the
/// switch. After the switch, fails if the old root cannot be listed, or with `ELOOP` if its
/// directories nest more than 64 deep.
pub fn switch_root(new_root: impl AsBytes) -> Result {
    switch(CStrBuffer::new().set(new_root.as_text_bytes())?)
}

fn switch(new_root: &CStr) -> Result {
    if !process::is_pid_one() {
        return Err(Error::os(ACTION, new_root.to_bytes(), Errno::PERM));
    }
    let old_root = fs::open(c"/", OFlags::DIRECTORY)?;
    let old_device = rustix::fs::fstat(&old_root).context("read", "/")?.st_dev;
    let new_device = rustix::fs::stat(new_root).context(ACTION, new_root)?.st_dev;
    // Require `new_root` to be a separate file system. A directory of the old root, even a
    // bind-mounted one, would be deleted along with the old root.
    if new_device == old_device || !mount::is_mounted(new_root) {
        return Err(Error::os(ACTION, new_root.to_bytes(), Errno::INVAL));
    }
    enter_with_system_mounts(new_root)?;
    let old_type = rustix::fs::fstatfs(&old_root).context("read", "/")?.f_type;
    match old_type as u32 {
        RAMFS_MAGIC | TMPFS_MAGIC => delete_contents(old_root.as_fd(), old_device, 0),
        _ => Ok(()),
    }
}

/// Makes the mount at `new_root` the root, as [`switch_root`] does, but deletes nothing.
///
/// Because nothing is deleted, `new_root` may also be a bind mount of a directory in the initramfs,
/// or an overlay on such a directory. Any process may call this function, but the mounts move for
/// every process in the caller's mount namespace.
///
/// # Errors
///
/// Fails with `EINVAL` if `new_root` is not a mount point or is the current root, and otherwise
/// with the errno of moving the mount or of `chroot`.
pub fn change_root(new_root: impl AsBytes) -> Result {
    let mut text = CStrBuffer::new();
    let new_root = text.set(new_root.as_text_bytes())?;
    check_mount_point(new_root).context(ACTION, new_root)?;
    enter_with_system_mounts(new_root)
}

/// Fails with `EINVAL` unless `directory` is a mount point other than the current root.
fn check_mount_point(directory: &CStr) -> rustix::io::Result<()> {
    let status = |path| rustix::fs::statx(CWD, path, AtFlags::empty(), StatxFlags::MNT_ID);
    let metadata = status(directory)?;
    let is_mount_root = metadata
        .stx_attributes
        .contains(StatxAttributes::MOUNT_ROOT);
    if !is_mount_root || metadata.stx_mnt_id == status(c"/")?.stx_mnt_id {
        return Err(Errno::INVAL);
    }
    Ok(())
}

/// Makes the mount at `new_root` the root and the working directory, and moves the old root to
/// `put_old`. `put_old` must be at or below `new_root`, and is created if it is missing. See
/// [`pivot_root(2)`](https://man7.org/linux/man-pages/man2/pivot_root.2.html).
///
/// No other mount is moved into the new root. The kernel cannot pivot away from the initramfs: use
/// [`change_root`] for that.
///
/// ```no_run
/// sysinit::pivot_root("/mnt", "/mnt/old")?;
/// sysinit::mount::detach("/old")?;
/// # Ok::<(), sysinit::Error>(())
/// ```
///
/// # Errors
///
/// Fails with `EINVAL` if `new_root` is not a mount point, if one of the mounts involved has shared
/// propagation, or if the old root is the initramfs. Also fails if `put_old` cannot be created.
pub fn pivot_root(new_root: impl AsBytes, put_old: impl AsBytes) -> Result {
    const ACTION: &str = "pivot the root to";
    let mut text = CStrBuffer::new();
    let new_root = text.set(new_root.as_text_bytes())?;
    let put_old = put_old.as_text_bytes();
    check_mount_point(new_root).context(ACTION, new_root)?;
    fs::make_directory(put_old)?;
    rustix::process::pivot_root(new_root, CStrBuffer::new().set(put_old)?)
        .context(ACTION, new_root)?;
    rustix::process::chdir(c"/").context(ACTION, new_root)
}

fn enter_with_system_mounts(new_root: &CStr) -> Result {
    for directory in [c"/dev", c"/proc", c"/sys", c"/run"] {
        if mount::is_mounted(directory) {
            move_into_new_root(directory, new_root)?;
        }
    }
    enter(new_root)
}

/// Moves the mount at `directory` to the same path below `new_root`. If that fails, the mount is
/// detached.
fn move_into_new_root(directory: &CStr, new_root: &CStr) -> Result {
    let mut target = CStrBuffer::new();
    let target = target.join(&[new_root.to_bytes(), directory.to_bytes()])?;
    let _ = fs::make_directory(target.to_bytes());
    if rustix::mount::mount_move(directory, target).is_err() {
        let _ = rustix::mount::unmount(directory, UnmountFlags::DETACH);
    }
    Ok(())
}

/// Moves the mount at `new_root` onto `/`, and changes root into it. Unlike `pivot_root`, this also
/// works from an initramfs.
pub(crate) fn enter(new_root: &CStr) -> Result {
    move_onto_root(new_root).context(ACTION, new_root)
}

fn move_onto_root(new_root: &CStr) -> rustix::io::Result<()> {
    rustix::process::chdir(new_root)?;
    rustix::mount::mount_move(c".", c"/")?;
    rustix::process::chroot(c".")?;
    rustix::process::chdir(c"/")
}

/// Recursively deletes the contents of `directory`, but skips subdirectories that are not on the
/// file system `device`.
fn delete_contents(directory: BorrowedFd<'_>, device: u64, depth: usize) -> Result {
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
            delete_contents(inner.as_fd(), device, depth + 1)?;
            flags = AtFlags::REMOVEDIR;
        }
        // Ignore a failure. The entry is then a mount point or contains one, and leaving it in
        // place wastes almost no memory.
        let _ = rustix::fs::unlinkat(directory, name, flags);
        Ok(())
    })
}
