//! Running the launcher as an unprivileged user, even if the tests run as root.

use std::process::Command;

use xtask::workspace;

use crate::rig::{CommandRunExt, TestRig};

/// Returns a command that runs `launcher` under another, unprivileged UID, as the owner of the
/// test's files. The launcher cache that all tests share is bind-mounted as that user's cache.
pub fn as_ordinary_user(rig: &TestRig, launcher: &Command) -> Command {
    const USER: u32 = 4321;
    let shared_cache = workspace::cache().join(format!(
        "launcher-v1-{}",
        rustix::process::geteuid().as_raw()
    ));
    std::fs::create_dir_all(&shared_cache).unwrap();
    let cache = rig.tmp().with_file_name("cache");
    let mount_point = cache.join(format!("launcher-v1-{USER}"));
    std::fs::create_dir_all(&mount_point).unwrap();
    let script = format!(
        r#"mount --bind '{}' '{}' && exec unshare --map-user={USER} --map-group={USER} "$@""#,
        shared_cache.display(),
        mount_point.display()
    );
    let mut command = launcher
        .in_shell(&script)
        .in_shell(r#"exec unshare -Urm "$@""#);
    command.env("LAUNCHER_CACHE", cache);
    command
}
