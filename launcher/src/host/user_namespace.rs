//! Showing the owner of the host's files to the guest as another user.
//!
//! The guest's kernel checks permissions against the owners that QEMU reports. In a user namespace,
//! QEMU reports whom we like, and still reads and writes as the user who started it.

use std::fs::{self, File};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::Arc;

use rustix::thread::LinkNameSpaceType;

use super::idle_shell::IdleShell;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UidGid {
    pub user: u32,
    pub group: u32,
}

impl UidGid {
    pub fn of_this_process() -> Self {
        Self {
            user: rustix::process::geteuid().as_raw(),
            group: rustix::process::getegid().as_raw(),
        }
    }
}

/// A user namespace.
#[derive(Clone, Debug)]
pub struct UserNamespace {
    namespace: Arc<File>,
    /// What belongs to these ids on the host belongs to `shown` in it.
    pub real: UidGid,
    pub shown: UidGid,
}

impl UserNamespace {
    /// One in which what belongs to `real` belongs to `shown`. Only root can name another's ids.
    pub fn new(real: UidGid, shown: UidGid) -> io::Result<Self> {
        let shell = IdleShell::NewUserNamespace.start()?;
        let path = |name: &str| format!("/proc/{}/{name}", shell.id());
        let write_map = |name: &str, real: u32, shown: u32| {
            fs::write(path(name), exchange(real, shown)).or_else(|_| {
                let _ = fs::write(path("setgroups"), "deny");
                fs::write(path(name), format!("{shown} {real} 1"))
            })
        };
        write_map("uid_map", real.user, shown.user)?;
        write_map("gid_map", real.group, shown.group)?;
        Ok(Self {
            namespace: Arc::new(File::open(path("ns/user"))?),
            real,
            shown,
        })
    }

    /// Has `command` run in it.
    #[allow(unsafe_code)]
    pub fn apply_to(&self, command: &mut Command) {
        let namespace = self.namespace.clone();
        let enter = move || {
            Ok(rustix::thread::move_into_link_name_space(
                namespace.as_fd(),
                Some(LinkNameSpaceType::User),
            )?)
        };
        // SAFETY: `enter` makes one system call, and neither allocates nor takes a lock.
        unsafe { command.pre_exec(enter) };
    }
}

/// A map in which two ids trade places, and all others stay.
fn exchange(one: u32, other: u32) -> String {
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
