//! An ISO 9660 image with El Torito's boot entries, written by xorriso.

use std::path::Path;
use std::process::Command;

use super::fat::FatVolume;
use super::interface::{ImageFormat, ImageMedium};
use crate::error::{Error, Result};
use crate::host::ScratchDir;
use crate::image::context::ImageContext;
use crate::image::files::ImageFiles;
use crate::image::tool;

const UEFI_VOLUME: &str = "boot/uefi-cd.img";
const MAX_LABEL_LENGTH: usize = 32;

/// The [`ImageFormat`] that writes an image's files into a bootable ISO image. The setting
/// `image.format = "iso"` selects it.
pub struct IsoFormat;

impl ImageFormat for IsoFormat {
    fn extension(&self) -> &str {
        "iso"
    }

    fn medium(&self) -> ImageMedium {
        ImageMedium::Cdrom
    }

    fn write(&self, context: &ImageContext, files: &ImageFiles, path: &Path) -> Result<()> {
        let label = context.volume_label();
        if label.len() > MAX_LABEL_LENGTH {
            let cause = format!("ISO 9660 takes up to {MAX_LABEL_LENGTH} bytes");
            return Err(Error::new(
                "use the volume label",
                format!("`{label}`"),
                cause,
            ));
        }
        let mut xorriso = Command::new(tool::xorriso()?);
        xorriso.args(["-no_rc", "-as", "mkisofs", "-quiet"]);
        // Record long names with both the Rock Ridge and the Joliet extension.
        xorriso.args(["-r", "-J", "-joliet-long"]);
        xorriso.args(["-V", label, "-o"]).arg(path);

        let mut files = files.clone();
        if context.boot_type().needs_uefi() && files.uefi_cd_boot.is_none() && !files.direct {
            add_uefi_volume(&mut files)?;
        }
        add_boot_entries(&mut xorriso, &files);

        let tree = ScratchDir::new_in(path.parent().unwrap_or(path))?;
        files.write_to(tree.path())?;
        xorriso.arg(".").current_dir(tree.path());
        tool::run(&mut xorriso, "make", "an ISO image")
    }
}

/// Adds a FAT volume that holds a copy of the image's files. UEFI cannot read ISO 9660, so the boot
/// application and the files that it reads must be in a FAT volume.
fn add_uefi_volume(files: &mut ImageFiles) -> Result<()> {
    let for_uefi = files.only(|path| !path.starts_with("boot/grub/"));
    files.add_bytes(UEFI_VOLUME, FatVolume::of(&for_uefi, "EFI")?.bytes)?;
    files.set_uefi_cd_boot(UEFI_VOLUME);
    Ok(())
}

fn add_boot_entries(xorriso: &mut Command, files: &ImageFiles) {
    if let Some(code) = &files.bios_cd_boot {
        xorriso.args(["-b", code, "-no-emul-boot"]);
        xorriso.args(["-boot-load-size", "4", "-boot-info-table"]);
    }
    if let Some(volume) = &files.uefi_cd_boot {
        xorriso.args(["-eltorito-alt-boot", "-e", volume, "-no-emul-boot"]);
        // Also list the UEFI boot volume in a partition table, because Limine searches the
        // partition table for the volume that it was started from.
        xorriso.args([
            "-efi-boot-part",
            "--efi-boot-image",
            "--protective-msdos-label",
        ]);
    }
}
