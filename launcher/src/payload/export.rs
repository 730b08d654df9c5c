//! The host directories that QEMU exports over 9p, and the mount tags by which the guest names
//! them.

use std::path::PathBuf;

use crate::tree::TreeFormat;

/// The 9p mount tag of the guest's first root file system. It is used only for a kernel without
/// initramfs support, which boots from a host directory instead.
pub const BOOT_TAG: &str = "boot";

/// A host directory that QEMU exports through one 9p device.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NinePExport {
    pub path: PathBuf,
    pub writable: bool,
    pub format: TreeFormat,
}

impl NinePExport {
    pub fn read_only(path: impl Into<PathBuf>) -> Self {
        Self {
            path: path.into(),
            writable: false,
            format: TreeFormat::Plain,
        }
    }
}

/// Returns the 9p mount tag for one of the host directories that are exported for the program.
/// `number` is the directory's index among them, from 0.
pub fn tag(number: usize) -> String {
    format!("share{number}")
}

/// Returns the 9p mount tag for one of the host directories that hold the kernel's modules and
/// other files. `number` is the directory's index among them, from 0.
pub fn kernel_tag(number: usize) -> String {
    format!("kernel{number}")
}
