//! A plain directory, which QEMU shows as a FAT disk.

use std::path::Path;

use super::stage::{ImageFormat, Medium};
use crate::error::Result;
use crate::image::context::Context;
use crate::image::files::Files;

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
