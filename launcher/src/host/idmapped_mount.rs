//! Letting QEMU see the real owners of the files in one directory, although QEMU runs in a user
//! namespace that swaps two user ids and two group ids.
//!
//! An idmapped mount with the same mapping swaps the ids a second time, which cancels the first
//! swap. QEMU then reports the real owners in that directory, and the swapped owners everywhere
//! else.

use std::ffi::CStr;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};

use rustix::thread::UnshareFlags;

/// Flags of `open_tree(2)`, `mount_setattr(2)` and `move_mount(2)`.
const OPEN_TREE_CLONE: u32 = 1;
const MOUNT_ATTR_IDMAP: u64 = 0x0010_0000;
const MOVE_MOUNT_F_EMPTY_PATH: u32 = 4;

/// The kernel's `struct mount_attr`.
#[repr(C)]
struct MountAttributes {
    set: u64,
    clear: u64,
    propagation: u64,
    user_namespace: u64,
}

/// Moves this process into a new mount namespace, in which `directory` is mapped through the ids of
/// `user_namespace`. Returns `None` if the kernel, the file system or the privileges do not suffice.
///
/// This function only makes system calls, so a child may call it between `fork` and `exec`.
#[allow(unsafe_code)]
pub fn mount_idmapped(directory: &CStr, user_namespace: BorrowedFd<'_>) -> Option<()> {
    let succeeded = |result: libc::c_long| (result >= 0).then_some(result);
    // SAFETY: `unshare` is unsafe only with `CLONE_FILES`, which would break Rust's I/O safety.
    // This call unshares only the mount namespace.
    unsafe { rustix::thread::unshare_unsafe(UnshareFlags::NEWNS) }.ok()?;
    // Make every mount a slave, so that the idmapped mount below does not propagate to the host's
    // mount namespace.
    let (null, flags) = (std::ptr::null(), libc::MS_REC | libc::MS_SLAVE);
    // SAFETY: the path ends in NUL, and a change of propagation reads none of the null pointers.
    succeeded(unsafe { libc::mount(null, c"/".as_ptr(), null, flags, null.cast()) }.into())?;

    let flags = OPEN_TREE_CLONE | (libc::O_CLOEXEC | libc::AT_RECURSIVE) as u32;
    let (here, path) = (libc::AT_FDCWD, directory.as_ptr());
    // SAFETY: the path ends in NUL.
    let tree = succeeded(unsafe { libc::syscall(libc::SYS_open_tree, here, path, flags) })?;
    // SAFETY: the kernel has just returned this descriptor, and nothing else owns it.
    let tree = unsafe { OwnedFd::from_raw_fd(tree as RawFd) };

    let attributes = MountAttributes {
        set: MOUNT_ATTR_IDMAP,
        clear: 0,
        propagation: 0,
        user_namespace: user_namespace.as_raw_fd() as u64,
    };
    let (tree, empty) = (tree.as_raw_fd(), c"".as_ptr());
    let (flags, size) = (libc::AT_EMPTY_PATH, size_of::<MountAttributes>());
    let attributes = &raw const attributes;
    // SAFETY: the path ends in NUL, and `attributes` points to `size` readable bytes.
    succeeded(unsafe {
        libc::syscall(
            libc::SYS_mount_setattr,
            tree,
            empty,
            flags,
            attributes,
            size,
        )
    })?;
    let flags = MOVE_MOUNT_F_EMPTY_PATH;
    // SAFETY: both paths end in NUL.
    succeeded(unsafe { libc::syscall(libc::SYS_move_mount, tree, empty, here, path, flags) })?;
    Some(())
}
