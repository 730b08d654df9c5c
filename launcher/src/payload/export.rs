//! The host's directories behind 9p devices, and the tags by which the guest mounts them.

use std::path::PathBuf;

use crate::tree::TreeFormat;

/// Of the root of a kernel that takes no initramfs.
pub const BOOT_TAG: &str = "boot";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Export {
    pub path: PathBuf,
    pub writable: bool,
    pub form: TreeFormat,
}

impl Export {
    pub fn read_only(path: impl Into<PathBuf>) -> Self {
        Self {
            path: path.into(),
            writable: false,
            form: TreeFormat::Plain,
        }
    }
}

/// Of the job's device `number`.
pub fn tag(number: usize) -> String {
    format!("share{number}")
}

/// Of the device `number` among those with the kernel's own files.
pub fn kernel_tag(number: usize) -> String {
    format!("kernel{number}")
}
