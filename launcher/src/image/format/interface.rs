//! The interface of an image format, and the description of a finished image.

use std::path::{Path, PathBuf};

use crate::error::Result;
use crate::image::context::ImageContext;
use crate::image::files::ImageFiles;

/// A format in which a list of files can be written as a bootable image.
pub trait ImageFormat {
    /// Returns the extension of the image's file name, without the dot.
    fn extension(&self) -> &str;

    /// Returns how an image of this format is attached to the guest.
    fn medium(&self) -> ImageMedium;

    /// Writes the image as a file or a directory at `path`, which does not exist yet. The caller
    /// then renames the image to its final path.
    ///
    /// # Errors
    ///
    /// Fails if the files cannot be read, do not fit the format, or cannot be written. Make the
    /// error with [`error`](crate::image::error).
    fn write(&self, context: &ImageContext, files: &ImageFiles, path: &Path) -> Result<()>;
}

/// How an image is attached to the guest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ImageMedium {
    /// A host directory, which the guest sees as a FAT disk.
    Directory,
    /// An ISO image in a CD drive.
    Cdrom,
    /// A raw disk.
    Disk,
    /// No disk: the emulator loads the executable itself, as with QEMU's `-kernel`.
    Kernel,
}

/// A finished image, which a [`Runner`](crate::image::Runner) can boot.
#[derive(Clone, Debug)]
pub struct BootableImage {
    path: PathBuf,
    medium: ImageMedium,
    direct: bool,
}

impl BootableImage {
    pub(in crate::image) fn new(path: &Path, medium: ImageMedium) -> Self {
        Self {
            path: path.into(),
            medium,
            direct: medium == ImageMedium::Kernel,
        }
    }

    /// Marks the image as a disk that holds only data. The emulator does not boot from it, but
    /// loads the kernel directly.
    pub(in crate::image) fn beside_kernel(self) -> Self {
        Self {
            direct: true,
            ..self
        }
    }

    /// Returns the path of the image's file or directory.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Returns how the image is attached to the guest.
    pub fn medium(&self) -> ImageMedium {
        self.medium
    }

    /// Returns whether the emulator loads the executable directly, as with QEMU's `-kernel`. In
    /// that case, an attached disk, CD or directory holds only data and is not booted.
    pub fn is_direct(&self) -> bool {
        self.direct
    }
}
