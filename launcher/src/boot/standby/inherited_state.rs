//! The privileges, limits and namespaces that QEMU inherits from the thread that starts it.
//!
//! A *standby guest* is a guest that `-standby` has restored from a snapshot in advance, for a
//! later run. Its QEMU inherited this state from an earlier launcher. A run may use that guest only
//! if a QEMU started by the run itself would have inherited the same state. Otherwise the run could
//! escape its sandbox or its limits.

use std::fs;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use crate::cache::CacheKey;

/// The fields of `/proc/PID/status` that decide what a child process may do. All five capability
/// sets are listed, because each of them affects the capabilities that a child has after `execve`.
const STATUS_FIELDS: &[&str] = &[
    "Umask",
    "Uid",
    "Gid",
    "Groups",
    "CapInh",
    "CapPrm",
    "CapEff",
    "CapBnd",
    "CapAmb",
    "NoNewPrivs",
    "Seccomp",
    "Seccomp_filters",
    "Cpus_allowed",
    "Mems_allowed",
];

/// The files in `/proc/PID` whose whole content is hashed, to tell whether two launchers would give
/// QEMU the same privileges and limits. The files in `attr` hold security labels: the thread's own
/// label, and the labels for the programs that it executes and for the files and sockets that it
/// creates. If several security modules are active, each module has a subdirectory in `attr`.
const FILES: &[&str] = &[
    "cgroup",
    "limits",
    "attr/current",
    "attr/exec",
    "attr/fscreate",
    "attr/sockcreate",
    "attr/apparmor/current",
    "attr/apparmor/exec",
    "attr/smack/current",
];

/// The links in `/proc/PID/ns` that name the namespaces of a child.
const NAMESPACES: &[&str] = &[
    "cgroup",
    "ipc",
    "mnt",
    "net",
    "pid",
    "pid_for_children",
    "time_for_children",
    "user",
    "uts",
];

/// Adds the privileges, limits and namespaces of the calling thread to the hash `key`.
pub fn add_to(key: CacheKey) -> io::Result<CacheKey> {
    // Read `/proc/thread-self`, because most of this state is per thread, and `/proc/self`
    // describes only the main thread.
    let key = add_proc_directory(key, Path::new("/proc/thread-self"))?;
    let root = fs::metadata("/")?;
    let priority = rustix::process::getpriority_process(None)?;
    let secure_bits = rustix::thread::capabilities_secure_bits().ok();
    Ok(key.with(format!(
        "{} {} {priority} {secure_bits:?}",
        root.dev(),
        root.ino()
    )))
}

/// Adds to `key` the privileges, limits and namespaces that are listed in `thread`, a thread's
/// directory in `/proc`. A missing file counts as empty, except that `status` must exist.
fn add_proc_directory(mut key: CacheKey, thread: &Path) -> io::Result<CacheKey> {
    // Decode lossily, because `status` also contains the thread's name, which need not be UTF-8.
    for line in String::from_utf8_lossy(&fs::read(thread.join("status"))?).lines() {
        if line
            .split_once(':')
            .is_some_and(|(name, _)| STATUS_FIELDS.contains(&name))
        {
            key = key.with(line);
        }
    }
    for name in FILES {
        key = key.with(fs::read(thread.join(name)).unwrap_or_default());
    }
    for name in NAMESPACES {
        let namespace = fs::read_link(thread.join("ns").join(name)).unwrap_or_default();
        key = key.with(namespace.as_os_str().as_encoded_bytes());
    }
    Ok(key)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    /// Builds a fake `/proc/PID` directory in which the file `name` holds `content`, and returns
    /// the hash that `add_proc_directory` computes for that directory.
    fn key_with_file(name: &str, content: &str) -> String {
        let thread = tempfile::tempdir().unwrap();
        fs::create_dir_all(thread.path().join("attr/apparmor")).unwrap();
        fs::write(thread.path().join("status"), "").unwrap();
        fs::write(thread.path().join(name), content).unwrap();
        add_proc_directory(CacheKey::default(), thread.path())
            .unwrap()
            .hex()
    }

    #[test]
    fn each_security_label_and_restriction_changes_the_key() {
        let files = [
            ("status", ""),
            ("status", "NoNewPrivs:\t1\n"),
            ("status", "CapBnd:\t00000000a80425fb\n"),
            ("status", "Seccomp_filters:\t2\n"),
            ("attr/current", "confined"),
            ("attr/current", "unconfined"),
            ("attr/exec", "confined"),
            ("attr/apparmor/current", "confined"),
        ];
        let keys = BTreeSet::from(files.map(|(name, content)| key_with_file(name, content)));
        assert_eq!(keys.len(), files.len());
    }

    #[test]
    fn the_name_id_and_size_of_the_process_do_not_change_the_key() {
        let status = "Name:\tlauncher\nPid:\t7\nVmRSS:\t1 kB\n";
        assert_eq!(key_with_file("status", status), key_with_file("status", ""));
    }

    #[test]
    fn the_state_is_that_of_the_calling_thread() {
        let key = || add_to(CacheKey::default()).unwrap().hex();
        let restricted = std::thread::spawn(move || {
            rustix::thread::set_no_new_privs(true).unwrap();
            key()
        });
        // A container may already have set `no_new_privs` for every thread, and the flag cannot be
        // cleared. The two keys are equal in that case, and must differ otherwise.
        let was_restricted = rustix::thread::no_new_privs().unwrap();
        assert_eq!(restricted.join().unwrap() == key(), was_restricted);
        assert_eq!(std::thread::spawn(key).join().unwrap(), key());
    }
}
