//! What a format is, and what it makes.

use std::path::{Path, PathBuf};

use crate::error::Result;
use crate::image::context::Context;
use crate::image::files::Files;

/// A way to write files as an image.
pub trait ImageFormat {
    /// The end of the image's name, without the dot.
    fn extension(&self) -> &str;

    /// How the guest gets the image.
    fn medium(&self) -> Medium;

    /// Makes a file or a directory at `path`, where nothing is yet. It is moved into place
    /// afterwards.
    fn write(&self, context: &Context, files: &Files, path: &Path) -> Result<()>;
}

/// How a guest gets an image.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Medium {
    /// A directory that is shown as a FAT disk.
    Directory,
    /// An ISO image in a CD drive.
    Cdrom,
    /// A raw disk.
    Disk,
    /// The executable itself, which the machine loads.
    Kernel,
}

/// Something that boots.
#[derive(Clone, Debug)]
pub struct Image {
    path: PathBuf,
    medium: Medium,
    direct: bool,
}

impl Image {
    pub(in crate::image) fn new(path: &Path, medium: Medium) -> Self {
        Self {
            path: path.into(),
            medium,
            direct: medium == Medium::Kernel,
        }
    }

    pub(in crate::image) fn beside_kernel(self) -> Self {
        Self {
            direct: true,
            ..self
        }
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// How the guest gets it.
    pub fn medium(&self) -> Medium {
        self.medium
    }

    /// Whether the machine loads the executable itself. Any other medium than [`Medium::Kernel`]
    /// then only holds data.
    pub fn is_direct(&self) -> bool {
        self.direct
    }
}
