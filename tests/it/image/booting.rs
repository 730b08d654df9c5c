//! Each combination of firmware, bootloader and image format, booted on real QEMU.

use std::fs;

use sysinit_launcher::Arch;
use xtask::image::kernels;
use xtask::workspace::command;

use super::project::{
    CommandTextOutput, ImageTestProject, PROGRAM, TEST, amd64_kernel, uefi_kernel,
};

/// Returns a project that boots through GRUB, with `boot` as its `boot.type` and `format` as its
/// `image.format`.
fn grub(boot: &str, format: &str) -> ImageTestProject {
    let settings =
        format!("bootloader.kind = 'grub'\nboot = {{ type = '{boot}', cmdline = 'pass a;b $c' }}");
    ImageTestProject::new(
        amd64_kernel(),
        &format!("{settings}\nimage.format = '{format}'\ntest.timeout = 120"),
    )
}

#[test]
#[ignore = "UEFI starts slowly; `cargo xtask soak slow` runs it"]
fn uefi_starts_an_application_from_a_directory() {
    ImageTestProject::new(uefi_kernel(), "")
        .run(&[TEST])
        .assert_status(0)
        .assert_stdout("started by UEFI");
}

#[test]
fn uefi_starts_an_application_from_fat_that_holds_the_extra_files() {
    let settings = "image = { format = 'fat', volume_label = 'MYOS' }\n\
                    bootloader.extra-files = ['data/a.txt']\n\
                    extra-files = { 'efi/Long name.text' = 'data/a.txt', 'etc/' = 'data' }";
    let project = ImageTestProject::new(uefi_kernel(), settings);
    project.write("data/a.txt", "extra");
    project
        .run(&[TEST])
        .assert_status(0)
        .assert_stdout("started by UEFI");
    let mtools = |tool: &str, path: &str| {
        CommandTextOutput::of(command(tool).arg("-i").arg(project.build(TEST)).arg(path))
    };
    mtools("mdir", "::")
        .assert_status(0)
        .assert_stdout("is MYOS")
        .assert_stdout("1980-01-01");
    for path in ["::a.txt", "::EFI/Long name.text", "::etc/data/a.txt"] {
        assert_eq!(mtools("mtype", path).assert_status(0).stdout, "extra");
    }
}

#[test]
#[ignore = "UEFI starts slowly; `cargo xtask soak slow` runs it"]
fn uefi_starts_an_application_from_an_iso() {
    ImageTestProject::new(uefi_kernel(), "image.format = 'iso'")
        .run(&[TEST])
        .assert_status(0)
        .assert_stdout("started by UEFI");
}

#[test]
fn grub_boots_from_an_iso_on_bios() {
    grub("bios", "iso")
        .run(&[TEST])
        .assert_status(0)
        .assert_stdout("amd64 kernel [pass a;b $c]");
}

#[test]
fn grub_boots_from_an_iso_on_uefi() {
    grub("uefi", "iso")
        .run(&[TEST])
        .assert_status(0)
        .assert_stdout("BdsDxe")
        .assert_stdout("amd64 kernel [pass");
}

#[test]
fn grub_boots_from_a_directory_on_uefi_and_explains_why_not_on_bios() {
    grub("uefi", "directory")
        .run(&[TEST])
        .assert_status(0)
        .assert_stdout("amd64 kernel [pass");
    grub("bios", "directory")
        .run(&[TEST])
        .assert_status(255)
        .assert_stderr("set `image.format` to iso or fat");
}

#[test]
fn a_hybrid_image_boots_on_both_firmwares_and_as_a_prebuilt_image() {
    for format in ["iso", "fat"] {
        let project = grub("hybrid", format);
        project
            .run(&[TEST])
            .assert_status(0)
            .assert_stdout("BdsDxe")
            .assert_stdout("amd64 kernel [pass");
        fs::copy(project.build(TEST), project.path("target/debug/deps/ready")).unwrap();
        project.set("test.timeout = 120");
        assert_eq!(
            project
                .run(&["target/debug/deps/ready"])
                .assert_status(0)
                .stdout,
            "amd64 kernel [pass a;b $c]\n"
        );
    }
}

#[test]
fn grub_takes_the_users_configuration_with_its_variables() {
    let settings = "boot.type = 'bios'\nvariables = { A = 'file', B = 'file', IS_TEST = 'x' }\n\
                    bootloader = { kind = 'grub', config_file = 'my.cfg', \
                    grub.modules = ['echo'] }";
    let project = ImageTestProject::new(amd64_kernel(), settings);
    project.write(
        "my.cfg",
        "set own=g\r\nmultiboot2 /boot/{{EXECUTABLE_NAME}} $own {{A}} $B $IS_TEST\r\nboot\r\n",
    );
    CommandTextOutput::of(
        project
            .command(&[TEST])
            .env("CARGO_IMAGE_RUNNER_VAR_B", "env"),
    )
    .assert_status(0)
    .assert_stdout("[g file env 1]");
}

#[test]
fn qemu_loads_an_elf_kernel_of_each_architecture() {
    let amd64 =
        ImageTestProject::new(amd64_kernel(), "boot.cmdline = 'pass, directly'").run(&[TEST]);
    assert_eq!(
        amd64.assert_status(0).stdout,
        "amd64 kernel [pass, directly]\n"
    );
    let project = |arch| {
        ImageTestProject::new(
            &kernels::assembled(arch).unwrap(),
            "extra-files.manifest = 'Cargo.toml'",
        )
    };
    project(Arch::Arm64)
        .run(&[PROGRAM])
        .assert_status(0)
        .assert_stdout("arm64 kernel");
    project(Arch::Riscv64)
        .run(&[TEST])
        .assert_status(0)
        .assert_stdout("riscv64 kernel");
}

#[test]
fn a_file_that_cannot_boot_is_refused_before_qemu_starts() {
    ImageTestProject::new(amd64_kernel(), "boot.type = 'uefi'")
        .run(&[TEST])
        .assert_status(255)
        .assert_stderr("not a UEFI application");
    let project = ImageTestProject::new("/bin/sh".as_ref(), "");
    project
        .run(&[TEST])
        .assert_status(255)
        .assert_stderr("PVH note");
    project
        .run(&["--grub", TEST])
        .assert_status(255)
        .assert_stderr("no Multiboot header");
    project
        .run(&["./absent"])
        .assert_status(127)
        .assert_stderr("cannot boot ./absent: No such file");
}

#[test]
fn a_missing_tool_or_firmware_is_named_with_its_package() {
    let project = grub("bios", "iso");
    fs::create_dir(project.path("bin")).unwrap();
    let bare = || {
        CommandTextOutput::of(project.command(&[TEST]).env("PATH", project.path("bin")))
            .assert_status(255)
    };
    for (tool, package) in [("grub-mkimage", "grub-common"), ("xorriso", "xorriso")] {
        bare()
            .assert_stderr(tool)
            .assert_stderr(&format!("the package {package}"));
        std::os::unix::fs::symlink(
            xtask::workspace::which(tool).unwrap(),
            project.path("bin").join(tool),
        )
        .unwrap();
    }
    bare().assert_stderr("the package qemu-system-x86");
    project.set("bootloader = { kind = 'grub', grub.path = 'bin' }");
    project
        .run(&[TEST])
        .assert_status(255)
        .assert_stderr("the package grub-efi-amd64-bin");
    project.set("bootloader.kind = 'grub'\nrunner.qemu.firmware = 'absent.fd'");
    project
        .run(&[TEST])
        .assert_status(255)
        .assert_stderr("absent.fd does not exist")
        .assert_stderr("the package ovmf");
}
