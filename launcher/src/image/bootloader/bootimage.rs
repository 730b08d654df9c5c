//! The kernel's `bootloader` dependency of version 0.9 or its like, which is linked around the
//! kernel.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::dependency::Dependency;
use super::stage::Disk;
use super::toolchain::Toolchain;
use crate::cache::Key;
use crate::error::{Context as _, Result};
use crate::image::config::BootType;
use crate::image::context::Context;
use crate::image::format::SECTOR;
use crate::image::{store, tool};

pub fn plan(context: &Context) -> Result<Disk<'_>> {
    if context.boot_type() != BootType::Bios {
        let cause = "this bootloader crate needs a BIOS";
        return Err(context
            .executable
            .unbootable(cause, "leave out `boot.type`"));
    }
    let manifests = manifests_key(context);
    let dependency = Dependency::find(context, &kernels_manifest(context), &manifests)?;
    let sources = store::stamps_without(&dependency.directory, &["target", ".git", "Cargo.lock"]);
    Ok(Disk {
        name: format!("bootimage-{}.bin", context.executable.stem()),
        key: manifests
            .with(context.cache.digest(context.executable())?)
            .with(format!("{sources:?}")),
        write: Box::new(move |disk| build(context, &dependency, disk)),
    })
}

fn kernels_manifest(context: &Context) -> PathBuf {
    context.project.package().join("Cargo.toml")
}

/// A hash of the files that decide which `bootloader` the kernel depends on.
fn manifests_key(context: &Context) -> Key {
    let manifest = kernels_manifest(context);
    let root = context.workspace_root();
    let mut key = store::key_of_path(&manifest);
    for file in [manifest, root.join("Cargo.toml"), root.join("Cargo.lock")] {
        key = key.with(fs::read(file).unwrap_or_default());
    }
    key
}

fn build(context: &Context, dependency: &Dependency, disk: &Path) -> Result<()> {
    // All kernels share one build directory, so that `core` is compiled once. Each must get its own
    // result out of it.
    let _building = store::lock(context, "bootimage")?;
    let kernel = &context.executable.name;
    context.progress(format!("building {} around {kernel}", dependency.name));
    let directory = context.cache_dir().join("bootimage");
    let toolchain = Toolchain::prepare(&directory.join("tools"))?;
    let linked = link(context, dependency, toolchain.cargo, &directory)?;

    let mut objcopy = Command::new(toolchain.objcopy);
    objcopy.args(["-O", "binary"]).arg(&linked).arg(disk);
    tool::run(&mut objcopy, "flatten", linked.display())?;
    pad_to_whole_sectors(disk).context("write", disk.display())
}

/// Builds the bootloader in `directory` with the kernel inside it, and gives that ELF file's path.
fn link(
    context: &Context,
    dependency: &Dependency,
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
    // The kernel's `build.build-dir` would put the work beyond the reach of the lock and of
    // `clean`.
    cargo.env("CARGO_BUILD_BUILD_DIR", directory);
    // Unlike the flag, the variable does not trouble a cargo that is too old to know it.
    cargo.env("CARGO_UNSTABLE_JSON_TARGET_SPEC", "true");

    // Cargo notices a changed kernel only by its time, which a copy or a checkout may have set
    // back.
    let kernel = directory
        .join(&context.executable.name)
        .with_extension("kernel");
    fs::copy(context.executable(), &kernel).context("write", kernel.display())?;
    cargo.env("KERNEL", &kernel);
    cargo.env("KERNEL_MANIFEST", kernels_manifest(context));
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
