//! The image formats, which write a list of files as a directory, a FAT disk or an ISO image.

mod directory;
mod fat;
mod interface;
mod iso;

pub(super) use fat::{PARTITION_START, SECTOR};
pub use interface::{BootableImage, ImageFormat, ImageMedium};

use super::config::ImageFormatKind;

pub(super) fn builtin(kind: ImageFormatKind) -> &'static dyn ImageFormat {
    match kind {
        ImageFormatKind::Directory => &directory::DirectoryFormat,
        ImageFormatKind::Fat => &fat::FatFormat,
        ImageFormatKind::Iso => &iso::IsoFormat,
    }
}
