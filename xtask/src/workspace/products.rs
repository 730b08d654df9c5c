//! The workspace's own commands, `launcher` and `image-runner`.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;

use super::directories::{cache, target};
use super::process::{cargo, command, read};

/// The cargo features for every build of the workspace for the host, including the build in
/// `.ci/run`. All builds use the same features, because cargo would otherwise rebuild the launcher.
pub const FEATURES: &str = "--features=sysinit-launcher/image,sysinit/harness";

/// Builds `launcher` and `image-runner` with `profile`, and returns their directory.
pub fn commands(profile: &str) -> Result<PathBuf> {
    let mut build = cargo();
    build.args(["build", "--workspace", "--bins", FEATURES]);
    read(build.args(["--profile", profile]))?;
    Ok(target(if profile == "dev" { "debug" } else { profile }))
}

/// Returns the directory with the `launcher` and `image-runner` binaries to test. The variable
/// `SYSINIT_COMMANDS` can name the directory. Otherwise this makes a development build, and returns
/// its output directory.
pub fn commands_under_test() -> Result<PathBuf> {
    match env::var_os("SYSINIT_COMMANDS") {
        Some(directory) => Ok(directory.into()),
        None => commands("dev"),
    }
}

/// Returns a command that runs the `launcher` binary in `directory`. The launcher uses the tests'
/// cache and Debian trixie's kernel, and ignores the user's settings.
///
/// `SYSINIT_KERNEL` selects another kernel.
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
