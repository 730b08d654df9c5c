//! Being an ordinary user, whoever runs the tests.

use std::process::Command;

use xtask::workspace;

use crate::rig::{Rig, Run};

/// `launcher` as a user with another number and no privileges, who owns what the test has made. It
/// has the same cache.
pub fn as_ordinary_user(rig: &Rig, launcher: &Command) -> Command {
    const USER: u32 = 4321;
    let own = workspace::cache().join(format!(
        "launcher-v1-{}",
        rustix::process::geteuid().as_raw()
    ));
    std::fs::create_dir_all(&own).unwrap();
    let cache = rig.tmp().with_file_name("cache");
    let place = cache.join(format!("launcher-v1-{USER}"));
    std::fs::create_dir_all(&place).unwrap();
    let script = format!(
        r#"mount --bind '{}' '{}' && exec unshare --map-user={USER} --map-group={USER} "$@""#,
        own.display(),
        place.display()
    );
    let mut command = launcher
        .in_shell(&script)
        .in_shell(r#"exec unshare -Urm "$@""#);
    command.env("LAUNCHER_CACHE", cache);
    command
}
