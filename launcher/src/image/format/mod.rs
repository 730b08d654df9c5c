//! The image formats, which write a list of files as a directory, a FAT disk or an ISO image.

mod directory;
mod fat;
mod interface;
mod iso;

pub(super) use fat::{PARTITION_START, SECTOR};
pub use interface::{BootableImage, ImageFormat, ImageMedium};

use super::config::FormatKind;

pub(super) fn builtin(kind: FormatKind) -> &'static dyn ImageFormat {
    match kind {
        FormatKind::Directory => &directory::DirectoryFormat,
        FormatKind::Fat => &fat::FatFormat,
        FormatKind::Iso => &iso::IsoFormat,
    }
}
