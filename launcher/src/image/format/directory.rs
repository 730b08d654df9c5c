//! A plain folder, which QEMU shows as a FAT disk.

use std::path::Path;

use super::{Context, Files, ImageFormat, Medium};
use crate::error::Result;

pub struct Directory;

impl ImageFormat for Directory {
    fn extension(&self) -> &str {
        "dir"
    }

    fn medium(&self) -> Medium {
        Medium::Directory
    }

    fn write(&self, _: &Context, files: &Files, path: &Path) -> Result<()> {
        files.write_to(path)
    }
}
