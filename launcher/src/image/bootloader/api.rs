//! Disk images for kernels that use `bootloader_api`. The `bootloader` crate of the same version
//! writes the disk.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{fs, io};

use super::interface::PendingDiskImage;
use super::toolchain::BootloaderToolchain;
use crate::cache::CacheKey;
use crate::error::{Context as _, Result};
use crate::image::context::ImageContext;
use crate::image::executable::{API_SECTION, Executable};
use crate::image::{store, tool};

/// The size of the UUID at the start of [`API_SECTION`]. The API's version follows the UUID.
const UUID_SIZE: usize = 16;

/// The parameters of the "disk maker", a small Rust program that writes a kernel's disk image.
/// image-runner generates and builds that program, because the `bootloader` crate is only a library
/// and has no command of its own.
struct DiskMakerSpec {
    /// The version of the `bootloader` crate that the generated program depends on.
    version: String,
    /// The firmware that the disk boots under: `uefi` or `bios`, spelt as in the `bootloader`
    /// crate's features and methods.
    firmware: &'static str,
}

/// Describes the disk image of a kernel that uses `bootloader_api`.
pub fn plan(context: &ImageContext) -> Result<PendingDiskImage<'_>> {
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
    let maker = DiskMakerSpec { version, firmware };
    Ok(PendingDiskImage {
        name: format!("bootimage-{}-{firmware}.img", kernel.stem()),
        key: CacheKey::default()
            .with(firmware)
            .with(context.cache.digest(&kernel.path)?),
        write: Box::new(move |disk| {
            let mut command = Command::new(maker.program(context)?);
            command.arg(&kernel.path).arg(disk);
            tool::run(&mut command, "make a disk for", &kernel.name)
        }),
    })
}

/// Returns the version of `bootloader_api` that the kernel was built with.
fn api_version(kernel: &Executable) -> Option<String> {
    let section = kernel.section(API_SECTION)?;
    let (numbers, _) = section.get(UUID_SIZE..)?.as_chunks();
    let [major, minor, patch] = numbers.first_chunk()?.map(u16::from_le_bytes);
    Some(format!("{major}.{minor}.{patch}"))
}

impl DiskMakerSpec {
    /// Returns the path of the compiled program that writes disk images. The first call builds the
    /// program, and later calls find it in the cache.
    fn program(&self, context: &ImageContext) -> Result<PathBuf> {
        let key = CacheKey::default()
            .with(self.manifest())
            .with(self.source());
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
        let mut cargo = BootloaderToolchain::prepare(&directory.join("tools"))?.cargo;
        cargo.arg("build");
        cargo
            .arg("--manifest-path")
            .arg(directory.join("Cargo.toml"));
        cargo.arg("--target-dir").arg(directory.join("target"));
        // The generated program runs on the host. Run cargo from `/`, so that it does not find the
        // kernel's `.cargo/config.toml` and build for the kernel's target.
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
