//! An image that is a plain directory, which QEMU's vvfat driver presents as a FAT disk.

use std::path::Path;

use super::interface::{ImageFormat, ImageMedium};
use crate::error::Result;
use crate::image::context::ImageContext;
use crate::image::files::ImageFiles;

/// The [`ImageFormat`] that writes an image's files into a plain directory. The setting
/// `image.format = "directory"` selects it.
pub struct DirectoryFormat;

impl ImageFormat for DirectoryFormat {
    fn extension(&self) -> &str {
        "dir"
    }

    fn medium(&self) -> ImageMedium {
        ImageMedium::Directory
    }

    fn write(&self, _: &ImageContext, files: &ImageFiles, path: &Path) -> Result<()> {
        files.write_to(path)
    }
}
