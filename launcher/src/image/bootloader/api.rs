//! Kernels on `bootloader_api`, whose disk is made by the `bootloader` crate of the same version.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{fs, io};

use super::stage::Disk;
use super::toolchain::Toolchain;
use crate::cache::Key;
use crate::error::{Context as _, Result};
use crate::image::context::Context;
use crate::image::executable::{API_SECTION, Executable};
use crate::image::{store, tool};

/// The section starts with this many bytes that identify it. The version follows.
const IDENTITY_SIZE: usize = 16;

/// A small program that writes a kernel's disk. The crate itself is a library for build scripts.
struct DiskMaker {
    /// That of the `bootloader` crate.
    version: String,
    /// `uefi` or `bios`, as in the crate's features and methods.
    firmware: &'static str,
}

pub fn plan(context: &Context) -> Result<Disk<'_>> {
    let kernel = &context.executable;
    let Some(version) = api_version(kernel) else {
        let cause = format!("it has no {API_SECTION} section");
        let remedy = "declare its entry with `bootloader_api::entry_point!`";
        return Err(kernel.unbootable(&cause, remedy));
    };
    let firmware = if context.boot_type().needs_uefi() {
        "uefi"
    } else {
        "bios"
    };
    let maker = DiskMaker { version, firmware };
    Ok(Disk {
        name: format!("bootimage-{}-{firmware}.img", kernel.stem()),
        key: Key::default()
            .with(firmware)
            .with(context.cache.digest(&kernel.path)?),
        write: Box::new(move |disk| {
            let mut command = Command::new(maker.program(context)?);
            command.arg(&kernel.path).arg(disk);
            tool::run(&mut command, "make a disk for", &kernel.name)
        }),
    })
}

/// The version of `bootloader_api` that the kernel was built with.
fn api_version(kernel: &Executable) -> Option<String> {
    let section = kernel.section(API_SECTION)?;
    let (numbers, _) = section.get(IDENTITY_SIZE..)?.as_chunks();
    let [major, minor, patch] = numbers.first_chunk()?.map(u16::from_le_bytes);
    Some(format!("{major}.{minor}.{patch}"))
}

impl DiskMaker {
    /// Its executable, which is built on first use.
    fn program(&self, context: &Context) -> Result<PathBuf> {
        let key = Key::default().with(self.manifest()).with(self.source());
        store::cached(context, "disk-maker", &key, |program| {
            let Self { version, firmware } = self;
            context.progress(format!(
                "building bootloader {version} for {firmware}, once"
            ));
            self.build(program)
        })
    }

    fn build(&self, program: &Path) -> Result<()> {
        let directory = program.with_extension("build");
        self.write_package(&directory)
            .context("write", directory.display())?;
        let mut cargo = Toolchain::prepare(&directory.join("tools"))?.cargo;
        cargo.arg("build");
        cargo
            .arg("--manifest-path")
            .arg(directory.join("Cargo.toml"));
        cargo.arg("--target-dir").arg(directory.join("target"));
        // This program is for the host, so the kernel's `.cargo/config.toml` must be out of sight.
        cargo.current_dir("/");
        let remedy = "use a compiler that this version of `bootloader` supports, \
                      or pass a ready-made disk image";
        tool::run(&mut cargo, "build", format!("bootloader {}", self.version))
            .map_err(|error| error.with_remedy(remedy))?;
        let built = directory.join("target/debug/disk-maker");
        fs::rename(built, program).context("write", program.display())
    }

    fn write_package(&self, directory: &Path) -> io::Result<()> {
        fs::create_dir_all(directory.join("src"))?;
        fs::write(directory.join("Cargo.toml"), self.manifest())?;
        fs::write(directory.join("src/main.rs"), self.source())
    }

    fn manifest(&self) -> String {
        let Self { version, firmware } = self;
        format!(
            "[package]
             name = 'disk-maker'
             version = '0.0.0'
             edition = '2021'

             [workspace]

             [profile.dev]
             debug = false

             [dependencies.bootloader]
             version = '={version}'
             default-features = false
             features = ['{firmware}']"
        )
    }

    fn source(&self) -> String {
        let firmware = self.firmware;
        format!(
            "fn main() -> Result<(), Box<dyn std::error::Error>> {{
                 let paths: Vec<std::path::PathBuf> = std::env::args_os().map(Into::into).collect();
                 let builder = bootloader::DiskImageBuilder::new(paths[1].clone());
                 Ok(builder.create_{firmware}_image(&paths[2])?)
             }}"
        )
    }
}
