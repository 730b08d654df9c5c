//! Builds an initramfs whose `/init` is the example `boot`, with the kernel modules that `boot`
//! needs to mount the root disk.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use sysinit_launcher::Arch;

use super::drivers::RootDiskModuleTree;
use crate::build::example;
use crate::tools::packages::{self, DebianPackage};
use crate::workspace::{command, read};

/// Writes the uncompressed initramfs to `directory`, and returns its path.
pub fn build(arch: Arch, directory: &Path) -> Result<PathBuf> {
    packages::install(&[
        DebianPackage::new("cpio", "cpio"),
        DebianPackage::new("xz-utils", "xz"),
    ])?;
    let tree = tempfile::tempdir()?;
    fs::copy(example::build("boot", arch)?, tree.path().join("init"))?;
    let modules = tree.path().join("lib/modules");
    fs::create_dir_all(&modules)?;
    let drivers = RootDiskModuleTree::of(arch)?;
    for (number, file) in drivers.in_load_order()?.iter().enumerate() {
        let name = file.file_name().context("no name")?.to_string_lossy();
        let copy = modules.join(format!("{number:04}-{name}"));
        fs::copy(file, &copy)?;
        if name.ends_with(".xz") {
            read(command("xz").arg("--decompress").arg(copy))?;
        }
    }

    let archive = directory.join("boot.cpio");
    let pack = r#"find . | sort | cpio --quiet --create --format=newc --owner=0:0 > "$0""#;
    read(
        command("sh")
            .args(["-c", pack])
            .arg(&archive)
            .current_dir(&tree),
    )?;
    Ok(archive)
}
