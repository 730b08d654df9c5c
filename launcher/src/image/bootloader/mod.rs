//! The bootloaders. Each supplies the files that an image must contain so that the firmware can
//! start the user's executable.

mod api;
mod bootimage;
mod dependency;
mod direct;
mod grub;
mod interface;
mod layout;
mod limine;
mod toolchain;

pub use interface::Bootloader;
pub(super) use interface::PendingDiskImage;

use super::config::BootloaderKind;
use super::context::ImageContext;
use crate::error::Result;

/// A bootloader that image-runner supports out of the box. The variants are the two ways in which
/// such a bootloader produces an image.
pub enum BuiltinBootloader {
    /// A bootloader that only lists the image's files. The chosen image format then writes those
    /// files as an ISO image, a FAT disk or a directory.
    FileList(&'static dyn Bootloader),
    /// The `bootloader` crate, which writes a whole disk by itself and needs no image format.
    WholeDisk(fn(&ImageContext) -> Result<PendingDiskImage<'_>>),
}

pub fn builtin(kind: BootloaderKind) -> BuiltinBootloader {
    match kind {
        BootloaderKind::None => BuiltinBootloader::FileList(&direct::NoBootloader),
        BootloaderKind::Grub => BuiltinBootloader::FileList(&grub::Grub),
        BootloaderKind::Limine => BuiltinBootloader::FileList(&limine::Limine),
        BootloaderKind::Bootimage => BuiltinBootloader::WholeDisk(bootimage::plan),
        BootloaderKind::BootloaderApi => BuiltinBootloader::WholeDisk(api::plan),
    }
}
