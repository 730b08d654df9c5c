//! The workspace's own commands, `launcher` and `image-runner`.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;

use super::directories::{cache, target};
use super::process::{cargo, command, read};

/// Every build for this machine has these features, and so does that in `.ci/run`. With others,
/// cargo would build the launcher once more.
pub const FEATURES: &str = "--features=sysinit-launcher/image,sysinit/harness";

/// The directory of the `launcher` and `image-runner` commands, after building them with `profile`.
pub fn commands(profile: &str) -> Result<PathBuf> {
    let mut build = cargo();
    build.args(["build", "--workspace", "--bins", FEATURES]);
    read(build.args(["--profile", profile]))?;
    Ok(target(if profile == "dev" { "debug" } else { profile }))
}

/// The directory of the commands under test: `SYSINIT_COMMANDS`, or else a fresh development build.
pub fn commands_under_test() -> Result<PathBuf> {
    match env::var_os("SYSINIT_COMMANDS") {
        Some(directory) => Ok(directory.into()),
        None => commands("dev"),
    }
}

/// The `launcher` in `directory`, with the tests' cache, the trixie kernel, and none of the user's
/// settings.
///
/// `SYSINIT_KERNEL` names another kernel.
pub fn launcher(directory: &Path) -> Command {
    let kernel = env::var_os("SYSINIT_KERNEL").unwrap_or_else(|| "debian:trixie".into());
    let mut launcher = command(directory.join("launcher"));
    launcher
        .env_remove("VIRTRUN_ARGS")
        .env_remove("LAUNCHER_ARGS")
        .env("LAUNCHER_CACHE", cache())
        .env("QEMU_KERNEL", kernel);
    launcher
}
