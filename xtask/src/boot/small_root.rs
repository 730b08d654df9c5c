//! Builds a GPT disk whose only partition holds a few static programs. The file system is ext3,
//! which mounts both as ext3 and as ext4.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::tools::packages::{self, DebianPackage};
use crate::workspace::{command, read};

/// The UUID of the disk's file system.
pub const UUID: &str = "0a1b2c3d-0000-4000-8000-000000000001";
/// The label of the disk's file system.
pub const LABEL: &str = "small";
/// The UUID of the disk's partition.
pub const PARTUUID: &str = "01234567-89ab-cdef-0123-456789abcdef";

/// A program to install on the small root disk.
pub struct RootDiskProgram<'a> {
    /// The program's path on the host.
    pub file: &'a Path,
    /// The program's path on the disk, without a leading slash.
    pub path: &'a str,
}

/// Writes the disk image to `directory`, and returns its path.
pub fn build(programs: &[RootDiskProgram<'_>], directory: &Path) -> Result<PathBuf> {
    packages::install(&[
        DebianPackage::new("e2fsprogs", "mke2fs"),
        DebianPackage::new("fdisk", "sfdisk"),
    ])?;
    let tree = tempfile::tempdir()?;
    for name in ["dev", "proc", "run", "sys"] {
        fs::create_dir(tree.path().join(name))?;
    }
    for RootDiskProgram { file, path } in programs {
        read(
            command("install")
                .arg("-D")
                .arg(file)
                .arg(tree.path().join(path)),
        )?;
    }

    let image = directory.join("small-root.img");
    let script = format!(
        r#"truncate -s 10M "$0"
        printf 'label: gpt\nstart=1MiB, size=8MiB, uuid={PARTUUID}\n' | sfdisk -q "$0"
        mke2fs -qF -t ext3 -U {UUID} -L {LABEL} -d "$1" -E offset=$((1 << 20)) "$0" 8M"#
    );
    read(
        command("sh")
            .args(["-ec", &script])
            .arg(&image)
            .arg(tree.path()),
    )?;
    Ok(image)
}
