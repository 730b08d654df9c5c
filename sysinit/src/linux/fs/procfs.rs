//! Reading procfs before `/proc` is mounted.

use rustix::fd::OwnedFd;
use rustix::io::Result;
use rustix::mount::{FsMountFlags, FsOpenFlags, MountAttrFlags};

/// Returns the root directory of a temporary procfs that is not attached to any path.
pub fn detached_procfs() -> Result<OwnedFd> {
    let context = rustix::mount::fsopen(c"proc", FsOpenFlags::FSOPEN_CLOEXEC)?;
    rustix::mount::fsconfig_create(&context)?;
    let no_flags = MountAttrFlags::empty();
    rustix::mount::fsmount(&context, FsMountFlags::FSMOUNT_CLOEXEC, no_flags)
}
