//! An ISO 9660 image with El Torito's boot entries, written by xorriso.

use std::path::Path;
use std::process::Command;

use super::fat::Volume;
use super::stage::{ImageFormat, Medium};
use crate::error::{Error, Result};
use crate::host::ScratchDir;
use crate::image::context::Context;
use crate::image::files::Files;
use crate::image::tool;

const UEFI_VOLUME: &str = "boot/uefi-cd.img";
const LONGEST_LABEL: usize = 32;

pub struct Iso;

impl ImageFormat for Iso {
    fn extension(&self) -> &str {
        "iso"
    }

    fn medium(&self) -> Medium {
        Medium::Cdrom
    }

    fn write(&self, context: &Context, files: &Files, path: &Path) -> Result<()> {
        let label = context.volume_label();
        if label.len() > LONGEST_LABEL {
            let cause = format!("ISO 9660 takes up to {LONGEST_LABEL} bytes");
            return Err(Error::new(
                "use the volume label",
                format!("`{label}`"),
                cause,
            ));
        }
        let mut xorriso = Command::new(tool::xorriso()?);
        xorriso.args(["-no_rc", "-as", "mkisofs", "-quiet"]);
        // Long names, in Rock Ridge's form and in Joliet's.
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

/// UEFI reads no ISO 9660, so an application that it starts must find its files in a FAT volume
/// too.
fn add_uefi_volume(files: &mut Files) -> Result<()> {
    let for_uefi = files.only(|path| !path.starts_with("boot/grub/"));
    files.add_bytes(UEFI_VOLUME, Volume::of(&for_uefi, "EFI")?.bytes)?;
    files.set_uefi_cd_boot(UEFI_VOLUME);
    Ok(())
}

fn add_boot_entries(xorriso: &mut Command, files: &Files) {
    if let Some(code) = &files.bios_cd_boot {
        xorriso.args(["-b", code, "-no-emul-boot"]);
        xorriso.args(["-boot-load-size", "4", "-boot-info-table"]);
    }
    if let Some(volume) = &files.uefi_cd_boot {
        xorriso.args(["-eltorito-alt-boot", "-e", volume, "-no-emul-boot"]);
        // Limine looks for the volume that it was started from among the partitions.
        xorriso.args([
            "-efi-boot-part",
            "--efi-boot-image",
            "--protective-msdos-label",
        ]);
    }
}
