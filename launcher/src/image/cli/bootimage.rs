//! `image-runner bootimage`: runs `cargo build`, and then makes an image of each executable.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use serde::Deserialize;

use super::invocation::ImageCommandLine;
use crate::error::{Context, Error, Result};
use crate::image::format::BootableImage;
use crate::image::print::print;
use crate::image::project::CargoProject;
use crate::image::tool;

/// The relevant fields of cargo's JSON message `compiler-artifact`, which reports an executable
/// that cargo has built.
#[derive(Deserialize)]
struct CargoArtifactMessage {
    executable: PathBuf,
    manifest_path: PathBuf,
}

pub fn build(invocation: &ImageCommandLine) -> Result<()> {
    let artifacts = cargo_build(invocation)?;
    if artifacts.is_empty() {
        let cause = "cargo built no executable";
        return Err(Error::new("make", "a boot image", cause));
    }
    for artifact in artifacts {
        let image = make_image(invocation, &artifact)?;
        if !invocation.quiet {
            print(image.path().display())?;
        }
    }
    Ok(())
}

fn cargo_build(invocation: &ImageCommandLine) -> Result<Vec<CargoArtifactMessage>> {
    let project = match named_manifest(&invocation.rest) {
        Some(manifest) => project_of(manifest)?,
        None => CargoProject::current()?,
    };
    let settings = invocation.builder(project)?.config()?.settings()?;
    let mut cargo = tool::cargo()?;
    match settings.build_command {
        Some(command) => cargo.arg(command.first).args(command.rest),
        None => cargo.arg("build"),
    };
    cargo.arg("--message-format=json-render-diagnostics");
    if invocation.quiet {
        cargo.arg("--quiet");
    }
    cargo.args(&invocation.rest);
    let messages = tool::output_with_stderr(&mut cargo, Stdio::inherit(), "build", "the kernel")?;
    let lines = messages.split(|byte| *byte == b'\n');
    let artifacts = lines.filter_map(|line| serde_json::from_slice(line).ok());
    Ok(artifacts.collect())
}

fn make_image(
    invocation: &ImageCommandLine,
    artifact: &CargoArtifactMessage,
) -> Result<BootableImage> {
    let executable = &artifact.executable;
    let executable = std::path::absolute(executable).context("find", executable.display())?;
    let project = project_of(&artifact.manifest_path)?;
    let mut builder = invocation
        .builder(project)?
        .executable(&executable)
        .test(false);
    if invocation.grub {
        // Unless the user has chosen a firmware, make the image for a BIOS, as `cargo bootimage`
        // does for its ISO image. The user then does not need to have GRUB's UEFI build installed.
        if builder.config()?.settings()?.boot_type.is_none() {
            builder = builder.set("boot.type", "bios");
        }
        let name = executable.file_stem().unwrap_or_default().to_string_lossy();
        let iso = executable.with_file_name(format!("bootimage-{name}.iso"));
        builder = builder.set("image.output", &iso.to_string_lossy());
    }
    builder.build()?.build_image()
}

/// Returns the value of `--manifest-path` among cargo's options.
fn named_manifest(options: &[OsString]) -> Option<&Path> {
    let mut words = options.iter().filter_map(|word| word.to_str());
    while let Some(word) = words.next() {
        if word == "--manifest-path" {
            return words.next().map(Path::new);
        }
        if let Some(path) = word.strip_prefix("--manifest-path=") {
            return Some(Path::new(path));
        }
    }
    None
}

fn project_of(manifest: &Path) -> Result<CargoProject> {
    let file = manifest
        .canonicalize()
        .context("read", manifest.display())?;
    CargoProject::around(&file.with_file_name(""))
}
