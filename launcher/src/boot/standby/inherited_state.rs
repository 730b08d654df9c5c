//! What QEMU inherits.

use std::{fs, io};

/// The lines of `/proc/self/status` that bear on what a QEMU may do.
const RIGHTS: [&str; 7] = [
    "Umask",
    "Uid",
    "Gid",
    "Groups",
    "CapEff",
    "Seccomp",
    "Cpus_allowed",
];

/// What QEMU inherits of its launcher's rights and limits, and of its view of the files and the
/// network.
pub fn describe() -> io::Result<String> {
    let mut all = String::new();
    for line in fs::read_to_string("/proc/self/status")?.lines() {
        if line
            .split_once(':')
            .is_some_and(|(name, _)| RIGHTS.contains(&name))
        {
            all += line;
        }
    }
    for name in ["cgroup", "limits"] {
        all += &fs::read_to_string(format!("/proc/self/{name}")).unwrap_or_default();
    }
    all += &rustix::process::getpriority_process(None)?.to_string();
    for kind in ["mnt", "net", "user", "pid"] {
        let namespace = fs::read_link(format!("/proc/self/ns/{kind}")).unwrap_or_default();
        all += &namespace.to_string_lossy();
    }
    Ok(all)
}
