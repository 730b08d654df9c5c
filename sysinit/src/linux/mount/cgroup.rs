//! The hierarchies of cgroup v1.

use core::ffi::CStr;

use linux_raw_sys::general::TMPFS_MAGIC;
use rustix::io::Errno;

use super::flags::{NODEV, NOEXEC, NOSUID};
use super::request::{Request, is_mounted};
use crate::linux::c_text::CText;
use crate::linux::error::{Error, Result};
use crate::linux::fs;
use crate::linux::table::{Pieces, Table};

const DIRECTORY: &CStr = c"/sys/fs/cgroup";
const FLAGS: u32 = NOSUID | NODEV | NOEXEC;

/// Mounts a tmpfs at `/sys/fs/cgroup`, and in it each enabled controller of cgroup v1 under its
/// name, such as `pids`. It needs `/proc` and `/sys`.
/// See [`cgroups(7)`](https://man7.org/linux/man-pages/man7/cgroups.7.html).
///
/// All have `nosuid`, `nodev` and `noexec`. The tmpfs takes the place of the cgroup2 of
/// [`system`](super::system), whichever is called first. A controller that is in use in another
/// hierarchy is the error `EBUSY`, and a kernel that has none for v1 is `ENODEV`.
pub fn cgroup_v1() -> Result {
    let controllers = Table::read(c"/proc/cgroups")?;
    let has_tmpfs =
        rustix::fs::statfs(DIRECTORY).is_ok_and(|found| found.f_type as u32 == TMPFS_MAGIC);
    if !has_tmpfs {
        mount(c"tmpfs", DIRECTORY, c"mode=755")?;
    }
    let mut result = Err(Error::os("mount", b"cgroup v1", Errno::NODEV));
    for name in controllers.rows().filter_map(enabled_controller) {
        let mut target = CText::new();
        let target = target.join(&[DIRECTORY.to_bytes(), b"/", name])?;
        match mount_controller(name, target) {
            Ok(()) => result = Ok(()),
            // The kernel also lists the controllers that it offers only for cgroup2.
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
    mount(c"cgroup", target, CText::new().set(name)?)
}

/// A row starts with a name, and ends with 1 if that controller is enabled.
fn enabled_controller(row: &[u8]) -> Option<&[u8]> {
    Pieces::new(row.strip_suffix(b"\t1")?, b'\t').next()
}

fn mount(kind: &CStr, target: &CStr, options: &CStr) -> Result {
    let request = Request {
        source: kind,
        target,
        kind,
        flags: FLAGS,
        options,
    };
    request.mount()
}
