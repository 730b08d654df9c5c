//! Booting without a bootloader: the firmware starts a UEFI application, and QEMU's `-kernel` loads
//! any other executable.

use super::interface::Bootloader;
use super::layout::uefi_path;
use crate::arch::Arch;
use crate::error::Result;
use crate::image::config::BootType;
use crate::image::context::ImageContext;
use crate::image::executable::{Executable, ExecutableKind, MultibootVersion};
use crate::image::files::ImageFiles;
use crate::image::format::ImageMedium;

/// The [`Bootloader`] implementation for the setting `bootloader.kind = "none"`. It puts no
/// bootloader into the image, because the firmware or QEMU starts the executable directly.
pub struct NoBootloader;

impl Bootloader for NoBootloader {
    fn files(&self, context: &ImageContext, _: ImageMedium) -> Result<ImageFiles> {
        if context.executable.kind == ExecutableKind::UefiApplication {
            started_by_uefi(context)
        } else {
            loaded_by_qemu(context)
        }
    }
}

fn started_by_uefi(context: &ImageContext) -> Result<ImageFiles> {
    if context.boot_type() == BootType::Bios {
        let cause = "a BIOS does not start a UEFI application";
        return Err(context
            .executable
            .unbootable(cause, "set `boot.type` to uefi"));
    }
    let mut files = ImageFiles::new();
    files.add(&uefi_path(context.arch()), context.executable())?;
    Ok(files)
}

fn loaded_by_qemu(context: &ImageContext) -> Result<ImageFiles> {
    let executable = &context.executable;
    if context.boot_type() == BootType::Uefi {
        let remedy = "build it for a `*-unknown-uefi` target, set `bootloader.kind`, \
                      or leave out `boot.type`";
        return Err(executable.unbootable("it is not a UEFI application", remedy));
    }
    if context.settings.run_command.is_none() && lacks_entry_for_qemu(executable) {
        return Err(executable.unbootable(
            "QEMU loads only a kernel with a PVH note or a Multiboot 1 header",
            "set `bootloader.kind` to grub, limine or bootimage",
        ));
    }
    let mut files = ImageFiles::new();
    files.direct = true;
    Ok(files)
}

fn lacks_entry_for_qemu(executable: &Executable) -> bool {
    executable.kind == ExecutableKind::Elf
        && executable.arch == Some(Arch::Amd64)
        && executable.multiboot() != Some(MultibootVersion::V1)
        && !executable.has_pvh_entry()
}
