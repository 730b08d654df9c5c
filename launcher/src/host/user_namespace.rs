//! Making the host's files appear to the guest as owned by another user.
//!
//! The guest's kernel checks permissions against the owners that QEMU reports over 9p. In a user
//! namespace, QEMU reports the mapped ids, but still reads and writes as the user who started it.

use std::ffi::CString;
use std::fs::{self, File};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;

use rustix::thread::LinkNameSpaceType;

use super::idle_shell::HelperShellPurpose;
use super::idmapped_mount::mount_idmapped;

/// A numeric user id and group id.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UidGid {
    pub user: u32,
    pub group: u32,
}

impl UidGid {
    /// Returns the effective ids of this process.
    pub fn of_this_process() -> Self {
        Self {
            user: rustix::process::geteuid().as_raw(),
            group: rustix::process::getegid().as_raw(),
        }
    }
}

/// A Linux user namespace that maps one user and one group of the host to other ids.
#[derive(Clone, Debug)]
pub struct UserNamespace {
    namespace: Arc<File>,
    /// A directory whose files keep their real owners, if the host supports idmapped mounts.
    unmapped_directory: Option<CString>,
    /// The ids on the host.
    pub outside: UidGid,
    /// The ids that `outside` maps to in the namespace.
    pub inside: UidGid,
}

impl UserNamespace {
    /// Creates a namespace in which files that belong to `outside` appear to belong to `inside`.
    /// Only root can pass ids other than its own as `outside`.
    pub fn new(outside: UidGid, inside: UidGid) -> io::Result<Self> {
        let shell = HelperShellPurpose::NewUserNamespace.start()?;
        let path = |name: &str| format!("/proc/{}/{name}", shell.id());
        let write_map = |name: &str, outside: u32, inside: u32| {
            fs::write(path(name), swapping_map(outside, inside)).or_else(|_| {
                let _ = fs::write(path("setgroups"), "deny");
                fs::write(path(name), format!("{inside} {outside} 1"))
            })
        };
        write_map("uid_map", outside.user, inside.user)?;
        write_map("gid_map", outside.group, inside.group)?;
        Ok(Self {
            namespace: Arc::new(File::open(path("ns/user"))?),
            unmapped_directory: None,
            outside,
            inside,
        })
    }

    /// Makes the files in `directory` keep their real owners inside the namespace, instead of the
    /// mapped ids. This takes effect only if the host supports idmapped mounts.
    pub fn keeping_owners_in(mut self, directory: &Path) -> Self {
        self.unmapped_directory = CString::new(directory.as_os_str().as_bytes()).ok();
        self
    }

    /// Makes `command` enter this namespace before it executes.
    #[allow(unsafe_code)]
    pub fn apply_to(&self, command: &mut Command) {
        let namespace = self.namespace.clone();
        let unmapped_directory = self.unmapped_directory.clone();
        let enter = move || {
            if let Some(directory) = &unmapped_directory {
                // A failure is ignored. The files in the directory then show the mapped owners,
                // like all other files.
                let _ = mount_idmapped(directory, namespace.as_fd());
            }
            Ok(rustix::thread::move_into_link_name_space(
                namespace.as_fd(),
                Some(LinkNameSpaceType::User),
            )?)
        };
        // SAFETY: `enter` makes only system calls, and neither allocates nor takes a lock.
        unsafe { command.pre_exec(enter) };
    }
}

/// Returns the text of a `uid_map` or `gid_map` that swaps two ids, and maps every other id to
/// itself.
fn swapping_map(one: u32, other: u32) -> String {
    let (low, high) = (one.min(other), one.max(other));
    let mut map = format!("{low} {high} 1\n");
    if low != high {
        map += &format!("{high} {low} 1\n");
    }
    for kept in [0..low, low + 1..high, high + 1..u32::MAX] {
        if !kept.is_empty() {
            map += &format!("{0} {0} {1}\n", kept.start, kept.len());
        }
    }
    map
}
