//! The paths and files in an image that the built-in bootloaders have in common.

use std::path::Path;

use crate::arch::Arch;
use crate::error::{Error, Result};
use crate::image::context::ImageContext;
use crate::image::files::ImageFiles;
use crate::image::format::ImageMedium;

/// Returns the name of the application that UEFI starts from `/EFI/BOOT`.
pub fn uefi_name(arch: Arch) -> &'static str {
    match arch {
        Arch::Amd64 => "BOOTX64.EFI",
        Arch::Arm64 => "BOOTAA64.EFI",
        Arch::Riscv64 => "BOOTRISCV64.EFI",
    }
}

/// Returns the path in the image of the application that UEFI starts.
pub fn uefi_path(arch: Arch) -> String {
    format!("EFI/BOOT/{}", uefi_name(arch))
}

/// Returns the file list that a bootloader starts from before it adds its own files. The list holds
/// only the executable, at `/boot/NAME`.
pub fn kernel_in_boot(context: &ImageContext, medium: ImageMedium) -> Result<ImageFiles> {
    if !context.boot_type().needs_uefi() && medium == ImageMedium::Directory {
        let error = Error::new("boot", "a directory under a BIOS", "it has no boot sector");
        return Err(error.with_remedy("set `image.format` to iso or fat, or `boot.type` to uefi"));
    }
    let mut files = ImageFiles::new();
    let path = format!("boot/{}", context.executable.name);
    files.add(&path, context.executable())?;
    Ok(files)
}

/// Returns whether the image needs BIOS boot code. A directory has no boot sector to hold any.
pub fn has_bios_code(context: &ImageContext, medium: ImageMedium) -> bool {
    context.boot_type().needs_bios()
        && context.arch() == Arch::Amd64
        && medium != ImageMedium::Directory
}

/// Returns the text of the user's configuration file for the bootloader, with its template
/// variables expanded. The setting `bootloader.config-file` names the file. Without that setting,
/// the project's file called `default_name` is read, if it exists.
pub fn user_config(context: &ImageContext, default_name: &str) -> Result<Option<String>> {
    let default = context.project.resolve(Path::new(default_name));
    match context.config_file()? {
        None if default.is_file() => context.expand_file(&default).map(Some),
        named => Ok(named),
    }
}
