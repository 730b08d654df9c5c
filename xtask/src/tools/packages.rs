//! Installing Debian packages without ever removing one.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use sysinit_launcher::Arch;

use super::{apt, wrapper};
use crate::workspace;

/// A Debian package, and a command or a file whose presence shows that the package is installed.
#[derive(Clone, Copy)]
pub struct Package {
    /// The package's name in Debian.
    pub name: &'static str,
    /// The name of a command, or the absolute path of a file, that the package provides.
    pub provides: &'static str,
}

impl Package {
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

    /// Returns the path of the provided command or file, whether it is installed or unpacked in the
    /// [`private_root`].
    pub fn find(&self) -> Option<PathBuf> {
        match self.provides.strip_prefix('/') {
            Some(path) => [Path::new("/").join(path), private_root().join(path)]
                .into_iter()
                .find(|file| file.exists()),
            None => workspace::which(self.provides),
        }
    }
}

/// Returns the directory into which packages are unpacked if they conflict with installed ones.
pub fn private_root() -> PathBuf {
    workspace::tools().join("root")
}

/// Installs the `packages` that are missing. A package that would displace an installed one is
/// unpacked in the [`private_root`] instead.
pub fn install(packages: &[Package]) -> Result<()> {
    if missing(packages).is_empty() {
        return Ok(());
    }
    let _installing = workspace::lock("packages")?;
    // The previous holder of the lock may have installed the packages.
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

fn missing(packages: &[Package]) -> Vec<&'static str> {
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
        // A private `cargo` or `rustc` must not hide the contributor's own.
        let is_elsewhere = std::env::split_paths(&workspace::path())
            .any(|directory| directory != bin && directory.join(&name).exists());
        if name.starts_with("qemu-system") || !is_elsewhere {
            wrapper::write(&root, &name, &bin)?;
        }
    }
    Ok(())
}
