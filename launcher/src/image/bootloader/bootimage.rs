//! Disk images for kernels that depend on `bootloader` 0.9 or a compatible crate. Such a bootloader
//! is linked with the kernel embedded in it.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::dependency::BootloaderDependency;
use super::interface::PendingDiskImage;
use super::toolchain::BootloaderToolchain;
use crate::cache::CacheKey;
use crate::error::{Context as _, Result};
use crate::image::config::BootType;
use crate::image::context::ImageContext;
use crate::image::format::SECTOR;
use crate::image::{store, tool};

/// Describes the disk image of a kernel that depends on `bootloader` 0.9.
pub fn plan(context: &ImageContext) -> Result<PendingDiskImage<'_>> {
    if context.boot_type() != BootType::Bios {
        let cause = "this bootloader crate needs a BIOS";
        return Err(context
            .executable
            .unbootable(cause, "leave out `boot.type`"));
    }
    let manifests = manifests_key(context);
    let dependency = BootloaderDependency::find(context, &kernel_manifest(context), &manifests)?;
    let sources = store::stamps_without(&dependency.directory, &["target", ".git", "Cargo.lock"]);
    Ok(PendingDiskImage {
        name: format!("bootimage-{}.bin", context.executable.stem()),
        key: manifests
            .with(context.cache.digest(context.executable())?)
            .with(format!("{sources:?}")),
        write: Box::new(move |disk| build(context, &dependency, disk)),
    })
}

fn kernel_manifest(context: &ImageContext) -> PathBuf {
    context.project.package().join("Cargo.toml")
}

/// Hashes the Cargo manifests and the lock file. Together these files decide which `bootloader`
/// crate the kernel depends on.
fn manifests_key(context: &ImageContext) -> CacheKey {
    let manifest = kernel_manifest(context);
    let root = context.workspace_root();
    let mut key = store::key_of_path(&manifest);
    for file in [manifest, root.join("Cargo.toml"), root.join("Cargo.lock")] {
        key = key.with(fs::read(file).unwrap_or_default());
    }
    key
}

fn build(context: &ImageContext, dependency: &BootloaderDependency, disk: &Path) -> Result<()> {
    // All kernels share one build directory, so that `core` is compiled once. The lock keeps a
    // parallel build from overwriting this kernel's output.
    let _building = store::lock(context, "bootimage")?;
    let kernel = &context.executable.name;
    context.progress(format!("building {} around {kernel}", dependency.name));
    let directory = context.cache_dir().join("bootimage");
    let toolchain = BootloaderToolchain::prepare(&directory.join("tools"))?;
    let linked = link(context, dependency, toolchain.cargo, &directory)?;

    let mut objcopy = Command::new(toolchain.objcopy);
    objcopy.args(["-O", "binary"]).arg(&linked).arg(disk);
    tool::run(&mut objcopy, "flatten", linked.display())?;
    pad_to_whole_sectors(disk).context("write", disk.display())
}

/// Builds the bootloader in `directory` with the kernel embedded, and returns the ELF file's path.
fn link(
    context: &ImageContext,
    dependency: &BootloaderDependency,
    mut cargo: Command,
    directory: &Path,
) -> Result<PathBuf> {
    let target = dependency.directory.join(&dependency.target);
    cargo.args(["build", "--release", "--bin", &dependency.name]);
    cargo.arg("--features").arg(dependency.features.join(","));
    cargo.arg(format!("-Zbuild-std={}", dependency.build_std));
    cargo.arg("--target").arg(&target);
    cargo
        .arg("--manifest-path")
        .arg(dependency.directory.join("Cargo.toml"));
    cargo.arg("--target-dir").arg(directory);
    // Override any `build.build-dir` in the kernel's cargo configuration, so that the build stays
    // in `directory`. Only there is the build protected by image-runner's lock, and removed by
    // `image-runner clean`.
    cargo.env("CARGO_BUILD_BUILD_DIR", directory);
    // The bootloader's target is a JSON file, which a newer cargo must be told to accept. Use the
    // variable: an older cargo ignores it, but would reject the equivalent `-Z` flag.
    cargo.env("CARGO_UNSTABLE_JSON_TARGET_SPEC", "true");

    // Embed a fresh copy of the kernel, because a fresh copy always has a new mtime. Cargo notices
    // a changed kernel only by its mtime, and the original file may have an old mtime even though
    // its content is new.
    let kernel = directory
        .join(&context.executable.name)
        .with_extension("kernel");
    fs::copy(context.executable(), &kernel).context("write", kernel.display())?;
    cargo.env("KERNEL", &kernel);
    cargo.env("KERNEL_MANIFEST", kernel_manifest(context));
    let built = tool::run(&mut cargo, "build", &dependency.name);
    let _ = fs::remove_file(kernel);
    built?;

    let for_target = directory.join(target.file_stem().unwrap_or_default());
    Ok(for_target.join("release").join(&dependency.name))
}

fn pad_to_whole_sectors(disk: &Path) -> io::Result<()> {
    let file = File::options().write(true).open(disk)?;
    file.set_len(file.metadata()?.len().next_multiple_of(SECTOR))
}
