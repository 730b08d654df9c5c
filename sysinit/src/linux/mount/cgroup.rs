//! Mounting the cgroup v1 hierarchies.

use core::ffi::CStr;

use linux_raw_sys::general::TMPFS_MAGIC;
use rustix::io::Errno;

use super::flags::{NODEV, NOEXEC, NOSUID};
use super::request::{MountArgs, is_mounted};
use crate::linux::c_text::CStrBuffer;
use crate::linux::error::{Error, Result};
use crate::linux::fs;
use crate::linux::table::{ByteSplitter, TextTable};

const DIRECTORY: &CStr = c"/sys/fs/cgroup";
const FLAGS: u32 = NOSUID | NODEV | NOEXEC;

/// Mounts a tmpfs at `/sys/fs/cgroup`, and below it one cgroup v1 hierarchy for each enabled
/// controller, such as `/sys/fs/cgroup/pids`. `/proc` and `/sys` must be mounted. See
/// [`cgroups(7)`](https://man7.org/linux/man-pages/man7/cgroups.7.html).
///
/// All these mounts have `nosuid`, `nodev` and `noexec`. [`system`](super::system) mounts cgroup2
/// at the same path. If you call both functions, in either order, this function's tmpfs is the
/// mount that you get.
///
/// # Errors
///
/// Fails with `EBUSY` if a controller is in use in another hierarchy, and with `ENODEV` if the
/// kernel has no cgroup v1 controller. Also fails if `/proc/cgroups` cannot be read or a mount
/// fails.
pub fn cgroup_v1() -> Result {
    let controllers = TextTable::read(c"/proc/cgroups")?;
    let has_tmpfs =
        rustix::fs::statfs(DIRECTORY).is_ok_and(|metadata| metadata.f_type as u32 == TMPFS_MAGIC);
    if !has_tmpfs {
        mount(c"tmpfs", DIRECTORY, c"mode=755")?;
    }
    let mut result = Err(Error::os("mount", b"cgroup v1", Errno::NODEV));
    for name in controllers.rows().filter_map(enabled_controller) {
        let mut target = CStrBuffer::new();
        let target = target.join(&[DIRECTORY.to_bytes(), b"/", name])?;
        match mount_controller(name, target) {
            Ok(()) => result = Ok(()),
            // Skip a controller that exists only for cgroup v2. `/proc/cgroups` lists those too,
            // but mounting one fails with `EINVAL`.
            Err(error) if error.is(Errno::INVAL) => fs::remove(target)?,
            Err(error) => return Err(error),
        }
    }
    result
}

fn mount_controller(name: &[u8], target: &CStr) -> Result {
    if is_mounted(target) {
        return Ok(());
    }
    mount(c"cgroup", target, CStrBuffer::new().set(name)?)
}

/// Returns the controller's name from a row of `/proc/cgroups`, if the row's last column says that
/// the controller is enabled.
fn enabled_controller(row: &[u8]) -> Option<&[u8]> {
    ByteSplitter::new(row.strip_suffix(b"\t1")?, b'\t').next()
}

fn mount(kind: &CStr, target: &CStr, options: &CStr) -> Result {
    let request = MountArgs {
        source: kind,
        target,
        kind,
        flags: FLAGS,
        options,
    };
    request.mount()
}
