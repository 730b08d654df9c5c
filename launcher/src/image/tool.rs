//! Finds and runs the host's programs that are needed to make an image, such as cargo and xorriso.

use std::ffi::OsStr;
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::error::{Context, Error, Result};
use crate::host::{ProcessBuilder, search_path};

/// How many of the last lines of a failed program's stderr are quoted in the error.
const QUOTED_LINES: usize = 40;

/// Finds the first of `names` in `PATH`. If there is none, the error suggests the Debian `package`.
pub fn find(names: &[&str], package: &str) -> Result<PathBuf> {
    let missing =
        || Error::new("find", names[0], "it is not in PATH").with_remedy(install(package));
    names
        .iter()
        .find_map(|name| search_path(OsStr::new(name)))
        .ok_or_else(missing)
}

/// Returns the remedy that tells the user to install the Debian `package`.
pub fn install(package: &str) -> String {
    format!("install it (on Debian and Ubuntu, the package {package})")
}

/// Runs `command`. If it fails, the error is "cannot ACTION OBJECT", and quotes the command's
/// stderr.
pub fn run(command: &mut Command, action: &str, object: impl Display) -> Result<()> {
    output(command, action, object)?;
    Ok(())
}

/// Like [`run`], but returns the command's stdout.
pub fn output(command: &mut Command, action: &str, object: impl Display) -> Result<Vec<u8>> {
    output_with_stderr(command, Stdio::piped(), action, object)
}

/// Like [`output`], but sends the program's stderr to `stderr`. An error quotes the program's
/// stderr only if `stderr` is `Stdio::piped()`.
pub fn output_with_stderr(
    command: &mut Command,
    stderr: Stdio,
    action: &str,
    object: impl Display,
) -> Result<Vec<u8>> {
    let program = PathBuf::from(command.get_program());
    let output = ProcessBuilder::new(command.stdin(Stdio::null()))
        .stderr(stderr)
        .output(None)
        .context("run", program.display())?;
    if output.status.success() {
        return Ok(output.stdout);
    }
    let words = String::from_utf8_lossy(&output.stderr);
    let lines: Vec<&str> = words.lines().collect();
    let name = Path::new(program.file_name().unwrap_or_default()).display();
    let error = Error::new(action, object, format!("{name} failed ({})", output.status));
    Err(error.quoting(&lines[lines.len().saturating_sub(QUOTED_LINES)..].join("\n")))
}

/// Returns a command for the cargo that started this process, or else for the cargo in `PATH`.
pub fn cargo() -> Result<Command> {
    match std::env::var_os("CARGO") {
        Some(named) => Ok(Command::new(named)),
        None => Ok(Command::new(find(&["cargo"], "cargo")?)),
    }
}

/// Finds `grub-mkimage`, under Debian's name or Fedora's.
pub fn grub_mkimage() -> Result<PathBuf> {
    find(&["grub-mkimage", "grub2-mkimage"], "grub-common")
}

/// Finds xorriso, which writes ISO images.
pub fn xorriso() -> Result<PathBuf> {
    find(&["xorriso"], "xorriso")
}
