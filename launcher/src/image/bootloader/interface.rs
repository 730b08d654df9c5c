//! The interface between a bootloader and the code that makes images.

use std::path::Path;

use crate::cache::CacheKey;
use crate::error::Result;
use crate::image::context::ImageContext;
use crate::image::files::ImageFiles;
use crate::image::format::ImageMedium;

/// A bootloader: the files and the boot code that make the firmware start an executable.
pub trait Bootloader {
    /// Returns every file of the image, including the executable. The user's extra files are added
    /// afterwards.
    ///
    /// This method is called on every run. The image is rewritten only if the files have changed.
    ///
    /// # Errors
    ///
    /// Fails if the bootloader's own files are missing, or if it cannot boot this executable from
    /// `medium`. Make the error with [`error`](crate::image::error).
    fn files(&self, context: &ImageContext, medium: ImageMedium) -> Result<ImageFiles>;

    /// Finishes the newly written image at `image`, for instance by adding a boot sector. By
    /// default, this method does nothing.
    ///
    /// # Errors
    ///
    /// Fails if the image cannot be modified. The unfinished image is then discarded.
    fn install(&self, context: &ImageContext, medium: ImageMedium, image: &Path) -> Result<()> {
        let _ = (context, medium, image);
        Ok(())
    }
}

/// A function that writes a disk image at the given path.
type DiskWriter<'a> = Box<dyn FnOnce(&Path) -> Result<()> + 'a>;

/// A disk image that the `bootloader` crate has yet to write. The value holds the image's file
/// name, a hash of its inputs, and a function that writes it. The image is written to the directory
/// of the kernel's executable.
pub struct PendingDiskImage<'a> {
    /// The file name of the disk image.
    pub name: String,
    /// A hash of every input of the disk image. An existing image is reused if its hash is the
    /// same.
    pub key: CacheKey,
    pub write: DiskWriter<'a>,
}
