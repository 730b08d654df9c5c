//! Tests of the default settings that depend on the kind of executable or on other settings, and of
//! the short aliases for this module's public types.

use super::config::{BootType, ImageFormatKind};
use super::fixture::ContextFixture;
use crate::arch::Arch;

#[test]
fn the_default_firmware_and_format_suit_the_bootloader() {
    for (settings, boot_type, format) in [
        ("", BootType::Bios, ImageFormatKind::Directory),
        (
            "bootloader.kind = 'grub'",
            BootType::Uefi,
            ImageFormatKind::Directory,
        ),
        (
            "bootloader.kind = 'grub'\nboot.type = 'bios'",
            BootType::Bios,
            ImageFormatKind::Iso,
        ),
        (
            "bootloader.kind = 'limine'\nimage.format = 'fat'",
            BootType::Uefi,
            ImageFormatKind::Fat,
        ),
    ] {
        let ContextFixture { context, .. } = &ContextFixture::program(Arch::Amd64, settings);
        assert_eq!(
            (context.boot_type(), context.format()),
            (boot_type, format),
            "{settings}"
        );
    }
}

#[test]
fn a_file_without_an_architecture_takes_that_of_the_named_qemu() {
    let arch_with = |settings| {
        ContextFixture::with_executable(b"flat", settings)
            .context
            .arch()
    };
    assert_eq!(arch_with(""), Arch::Amd64);
    assert_eq!(
        arch_with("runner.qemu.binary = 'qemu-system-riscv64'"),
        Arch::Riscv64
    );
}

#[test]
fn the_short_public_names_are_the_same_types() {
    use std::any::TypeId;
    assert_eq!(
        TypeId::of::<dyn super::Runner>(),
        TypeId::of::<dyn super::EmulatorRunner>()
    );
    assert_eq!(
        TypeId::of::<(
            super::Context,
            super::Ending,
            super::Files,
            super::Image,
            super::Medium
        )>(),
        TypeId::of::<(
            super::ImageContext,
            super::EmulatorEnding,
            super::ImageFiles,
            super::BootableImage,
            super::ImageMedium
        )>()
    );
}
