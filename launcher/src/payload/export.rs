//! The host directories that QEMU exports over 9p, and the mount tags by which the guest names
//! them.

use std::path::PathBuf;

use crate::tree::TreeFormat;

/// The mount tag of the initial root, for a kernel without initramfs support.
pub const BOOT_TAG: &str = "boot";

/// A host directory that QEMU exports through one 9p device.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Export {
    pub path: PathBuf,
    pub writable: bool,
    pub format: TreeFormat,
}

impl Export {
    pub fn read_only(path: impl Into<PathBuf>) -> Self {
        Self {
            path: path.into(),
            writable: false,
            format: TreeFormat::Plain,
        }
    }
}

/// Returns the mount tag of the job's export with the index `number`.
pub fn tag(number: usize) -> String {
    format!("share{number}")
}

/// Returns the mount tag of the export with the index `number` among those that hold the kernel's
/// own files, such as its modules.
pub fn kernel_tag(number: usize) -> String {
    format!("kernel{number}")
}
