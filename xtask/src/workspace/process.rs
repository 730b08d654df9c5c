//! Runs commands, with the tools that xtask has downloaded in their `PATH`.

use std::env;
use std::ffi::{OsStr, OsString};
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use super::directories::{root, tools};

/// Prefixes of the environment variables that cargo and nextest set for the programs that they run.
const FROM_CARGO: [&str; 6] = [
    "CARGO_MANIFEST_",
    "CARGO_PKG_",
    "CARGO_BIN_",
    "NEXTEST",
    "LD_LIBRARY_PATH",
    "CARGO_TARGET_DIR",
];

/// Returns this process's `PATH`, with the directory of the tools that xtask has downloaded in
/// front. If the variable `SYSINIT_QEMU` names a directory, that directory comes first of all.
pub fn path() -> OsString {
    let inherited = env::var_os("PATH").unwrap_or_default();
    let mut directories = Vec::new();
    if let Some(qemu) = env::var_os("SYSINIT_QEMU") {
        directories.push(PathBuf::from(qemu));
    }
    directories.push(tools().join("bin"));
    directories.extend(env::split_paths(&inherited));
    directories.extend(["/usr/sbin", "/sbin"].map(PathBuf::from));
    env::join_paths(directories).unwrap_or(inherited)
}

/// Looks up the command `name` in [`path`].
pub fn which(name: &str) -> Option<PathBuf> {
    env::split_paths(&path())
        .map(|directory| directory.join(name))
        .find(|file| file.is_file())
}

/// Returns the directories in the `PATH` that has been set on `command`. If none has been set,
/// returns the directories in [`path`].
pub fn path_of(command: &Command) -> Vec<PathBuf> {
    match command.get_envs().find(|(name, _)| *name == "PATH") {
        Some((_, Some(given))) => env::split_paths(given).collect(),
        _ => env::split_paths(&path()).collect(),
    }
}

/// Puts `directory` first in `command`'s `PATH`.
pub fn prepend_to_path(command: &mut Command, directory: impl Into<PathBuf>) -> Result<()> {
    let mut directories = path_of(command);
    directories.insert(0, directory.into());
    command.env("PATH", env::join_paths(directories)?);
    Ok(())
}

/// Applies the environment changes of the command `from` to the command `to`.
pub fn copy_environment(from: &Command, to: &mut Command) {
    for (name, value) in from.get_envs() {
        match value {
            Some(value) => to.env(name, value),
            None => to.env_remove(name),
        };
    }
}

/// Returns a command that has [`path`] as its `PATH`, and none of the variables that cargo set for
/// this process.
pub fn command(program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new(program);
    for (name, _) in env::vars_os() {
        let text = name.to_string_lossy();
        if FROM_CARGO.iter().any(|start| text.starts_with(start)) {
            command.env_remove(&name);
        }
    }
    command.env("PATH", path());
    command
}

/// Returns a command for the installed cargo, in the workspace's root.
pub fn cargo() -> Command {
    let mut cargo = command(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
    cargo.current_dir(root());
    cargo
}

/// Runs a command that must succeed.
pub fn run(command: &mut Command) -> Result<()> {
    let status = command
        .status()
        .with_context(|| format!("cannot run {:?}", command.get_program()))?;
    ensure!(status.success(), "`{}` failed: {status}", describe(command));
    Ok(())
}

/// Runs a command that must succeed, and returns its stdout. Its stderr appears only in the error.
pub fn read(command: &mut Command) -> Result<String> {
    let output = command
        .output()
        .with_context(|| format!("cannot run {:?}", command.get_program()))?;
    let stdout = String::from_utf8_lossy(&output.stdout);
    let stderr = String::from_utf8_lossy(&output.stderr);
    ensure!(
        output.status.success(),
        "`{}` failed: {}\n{stdout}{stderr}",
        describe(command),
        output.status
    );
    Ok(stdout.trim_end().to_owned())
}

fn describe(command: &Command) -> String {
    let mut words = vec![command.get_program().to_string_lossy()];
    words.extend(command.get_args().map(OsStr::to_string_lossy));
    words.join(" ")
}
