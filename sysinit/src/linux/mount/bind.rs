//! Bind mounts. The kernel gives a new bind mount the flags of its source and ignores the requested
//! flags, so applying those takes further system calls.

use core::ffi::CStr;

use rustix::io::Errno;
use rustix::mount::{MountPropagationFlags, UnmountFlags};

use super::flags::*;
use super::remount::{self, PER_MOUNT};
use super::request::MountArgs;
use crate::linux::error::{Context, Result};

const PROPAGATION: u32 = PRIVATE | SHARED | SLAVE | UNBINDABLE;
/// The flags that apply to a whole file system. A bind mount shares its file system with its
/// source, so it cannot set them.
const PER_FILE_SYSTEM: u32 = SYNCHRONOUS | DIRSYNC | LAZYTIME | linux_raw_sys::general::MS_MANDLOCK;

/// Creates the bind mount and applies its flags. If the flags cannot be applied, the new mount is
/// detached again.
pub fn mount(request: &MountArgs<'_>) -> Result {
    let MountArgs { target, flags, .. } = *request;
    if flags & PER_FILE_SYSTEM != 0 {
        return Err(Errno::INVAL).context("mount", target);
    }
    let mut without_flags = *request;
    if flags & REMOUNT == 0 {
        without_flags.flags &= BIND | REC;
    }
    without_flags.mount()?;
    let applied = apply_flags(target, flags);
    if applied.is_err() && flags & REMOUNT == 0 {
        let _ = rustix::mount::unmount(target, UnmountFlags::DETACH);
    }
    applied.context("set the flags of", target)
}

fn apply_flags(target: &CStr, flags: u32) -> rustix::io::Result<()> {
    if flags & PER_MOUNT != 0 {
        if flags & REC == 0 {
            remount::add_flags(target, flags & PER_MOUNT)?;
        } else {
            remount::add_flags_to_tree(target, flags & PER_MOUNT)?;
        }
    }
    if flags & PROPAGATION != 0 {
        let change = MountPropagationFlags::from_bits_retain(flags & (PROPAGATION | REC));
        rustix::mount::mount_change(target, change)?;
    }
    Ok(())
}
