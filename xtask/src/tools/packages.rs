//! Installing Debian packages without ever removing one.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use sysinit_launcher::Arch;

use super::{apt, wrapper};
use crate::workspace;

/// A Debian package, and a command or a file whose presence shows that the package is installed.
#[derive(Clone, Copy)]
pub struct DebianPackage {
    /// The package's name in Debian.
    pub name: &'static str,
    /// The name of a command, or the absolute path of a file, that the package provides.
    pub provides: &'static str,
}

impl DebianPackage {
    /// Describes the package `name`, which `provides` a command or a file.
    pub const fn new(name: &'static str, provides: &'static str) -> Self {
        Self { name, provides }
    }

    /// Returns the package of the QEMU that runs `arch`.
    pub const fn qemu(arch: Arch) -> Self {
        match arch {
            Arch::Amd64 => Self::new("qemu-system-x86", "qemu-system-x86_64"),
            Arch::Arm64 => Self::new("qemu-system-arm", "qemu-system-aarch64"),
            Arch::Riscv64 => Self::new("qemu-system-misc", "qemu-system-riscv64"),
            _ => panic!("no QEMU is named for this architecture"),
        }
    }

    /// Returns the path of the command or file that this package provides, if it exists. The
    /// package may be installed, or only unpacked in the [`private_root`] directory.
    pub fn find(&self) -> Option<PathBuf> {
        match self.provides.strip_prefix('/') {
            Some(path) => [Path::new("/").join(path), private_root().join(path)]
                .into_iter()
                .find(|file| file.exists()),
            None => workspace::which(self.provides),
        }
    }
}

/// Returns the directory into which a package is unpacked, instead of being installed, if it
/// conflicts with an installed package.
pub fn private_root() -> PathBuf {
    workspace::tools().join("root")
}

/// Installs the missing `packages`. If a package conflicts with one that is already installed, it
/// is unpacked in the [`private_root`] directory instead, so that apt removes nothing.
pub fn install(packages: &[DebianPackage]) -> Result<()> {
    if missing(packages).is_empty() {
        return Ok(());
    }
    let _installing = workspace::lock("packages")?;
    // Check again, because another process may have installed the packages while this one waited
    // for the lock.
    let names = missing(packages);
    if names.is_empty() {
        return Ok(());
    }
    if workspace::which("apt-get").is_none() {
        bail!("install what Debian calls: {}", names.join(" "));
    }
    eprintln!("xtask: installing {}", names.join(" "));
    apt::update()?;
    if apt::fits(&names) {
        return apt::install(&names);
    }
    let (fitting, conflicting): (Vec<&str>, Vec<&str>) =
        names.iter().partition(|name| apt::fits(&[name]));
    if !fitting.is_empty() {
        apt::install(&fitting)?;
    }
    if !conflicting.is_empty() {
        unpack_privately(&conflicting)?;
    }
    Ok(())
}

fn missing(packages: &[DebianPackage]) -> Vec<&'static str> {
    packages
        .iter()
        .filter(|package| package.find().is_none())
        .map(|package| package.name)
        .collect()
}

fn unpack_privately(names: &[&str]) -> Result<()> {
    eprintln!(
        "xtask: unpacking {} privately, to keep what conflicts with it",
        names.join(" ")
    );
    let root = private_root();
    let bin = workspace::tools().join("bin");
    apt::AptDownloader::of_this_machine().unpack(names, &root)?;
    for tool in fs::read_dir(root.join("usr/bin"))? {
        let name = tool?.file_name().to_string_lossy().into_owned();
        // Write a wrapper script only for a command that is not already in `PATH`, so that an
        // unpacked `cargo` or `rustc` does not hide the developer's own. QEMU is the exception: it
        // always gets a wrapper script.
        let is_elsewhere = std::env::split_paths(&workspace::path())
            .any(|directory| directory != bin && directory.join(&name).exists());
        if name.starts_with("qemu-system") || !is_elsewhere {
            wrapper::write(&root, &name, &bin)?;
        }
    }
    Ok(())
}
