//! The few modules that a Debian kernel needs to mount an ext4 root on a virtio disk.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use sysinit_launcher::Arch;

use crate::tools::debian;
use crate::tools::packages::{self, DebianPackage};
use crate::workspace::{command, entries, read};

/// The modules for the disk and its file system. `crc32c_generic` is listed explicitly because ext4
/// requests it at run time by an alias, and does not declare it as a dependency.
pub const NAMES: [&str; 3] = ["virtio_blk", "crc32c_generic", "ext4"];
/// The Debian suite whose kernel is booted.
pub const SUITE: &str = "trixie";

/// A temporary `lib/modules/RELEASE` tree with only the modules in [`NAMES`], their dependencies,
/// and depmod's index.
pub struct RootDiskModuleTree {
    tree: tempfile::TempDir,
    /// The kernel release, as `uname -r` prints it.
    pub release: String,
}

impl RootDiskModuleTree {
    /// Builds the tree from the Debian kernel for `arch`.
    pub fn of(arch: Arch) -> Result<Self> {
        packages::install(&[DebianPackage::new("kmod", "depmod")])?;
        let all = debian::kernel(SUITE, arch)?.modules;
        let release = all.file_name().context("no release")?.to_string_lossy();
        let drivers = Self {
            tree: tempfile::tempdir()?,
            release: release.into(),
        };
        let mut files = entries(&all);
        files.retain(|file| file.is_file() && is_from_the_package(file));
        for name in NAMES {
            add_with_dependencies(name, &all, &mut files)?;
        }
        for file in files {
            let copy = drivers.directory().join(file.strip_prefix(&all)?);
            fs::create_dir_all(copy.parent().context("no directory")?)?;
            fs::copy(file, copy)?;
        }
        read(
            command("depmod")
                .arg("-b")
                .arg(drivers.tree.path())
                .arg(&drivers.release),
        )?;
        Ok(drivers)
    }

    /// Returns the directory `lib/modules/RELEASE`.
    pub fn directory(&self) -> PathBuf {
        self.tree.path().join("lib/modules").join(&self.release)
    }

    /// Returns the modules' files, each after its dependencies.
    pub fn in_load_order(&self) -> Result<Vec<PathBuf>> {
        let mut modprobe = command("modprobe");
        modprobe.args(["--show-depends", "--all", "--config=/dev/null"]);
        modprobe.args(["--set-version", &self.release, "--dirname"]);
        let plan = read(modprobe.arg(self.tree.path()).args(NAMES))?;
        let mut files = Vec::new();
        for line in plan.lines().filter_map(|line| line.strip_prefix("insmod ")) {
            let file = PathBuf::from(line.trim_end());
            if !files.contains(&file) {
                files.push(file);
            }
        }
        Ok(files)
    }
}

/// Returns whether `file` is a list of modules that comes with the kernel's package, and that
/// depmod reads as input. Returns false for the index files that depmod generates.
fn is_from_the_package(file: &Path) -> bool {
    let lists = [
        "modules.builtin",
        "modules.builtin.modinfo",
        "modules.order",
    ];
    lists.iter().any(|name| file.ends_with(name))
}

/// Adds the files of the module `name` and of its dependencies to `files`. A built-in module has no
/// file.
fn add_with_dependencies(name: &str, all: &Path, files: &mut Vec<PathBuf>) -> Result<()> {
    let pattern = format!("{}.ko*", name.replace(['-', '_'], "[-_]"));
    let found = read(command("find").arg(all).args(["-name", &pattern]))?;
    if found.is_empty() || files.contains(&PathBuf::from(&found)) {
        return Ok(());
    }
    let dependencies = read(command("modinfo").args(["--field=depends", &found]))?;
    files.push(found.into());
    for dependency in dependencies.split_terminator(',') {
        add_with_dependencies(dependency, all, files)?;
    }
    Ok(())
}
