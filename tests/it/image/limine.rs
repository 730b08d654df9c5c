//! Fetching Limine and laying out its files. Most tests use a local repository of placeholder
//! files, and one uses the real bootloader.

use std::fs;

use xtask::workspace::{command, read};

use super::project::{CommandTextOutput, ImageTestProject, PROGRAM, amd64_kernel};

/// C source for a fake `limine bios-install IMAGE`, which writes its first argument at the start of
/// the image.
const INSTALLER: &str = r#"#include <stdio.h>
int main(int count, char **words) {
    return count != 3 || fputs(words[1], fopen(words[2], "r+")) < 0;
}
"#;
const TAG: &str = "bootloader.limine = { repository = 'upstream', version = 'v1-binary' }";

/// Returns a project that uses Limine. The project's directory `upstream` is a git repository of
/// placeholder files, which stands in for Limine's own.
fn project(settings: &str) -> ImageTestProject {
    let project = ImageTestProject::new(
        amd64_kernel(),
        &format!("bootloader.kind = 'limine'\n{settings}"),
    );
    for name in [
        "limine-bios.sys",
        "limine-bios-cd.bin",
        "limine-uefi-cd.bin",
        "BOOTX64.EFI",
    ] {
        project.write(&format!("upstream/{name}"), name.repeat(400));
    }
    project.write("upstream/limine.c", INSTALLER);
    let git = |line: &str| {
        let mut git = command("git");
        git.env("GIT_CONFIG_GLOBAL", "/dev/null").args([
            "-c",
            "user.name=test",
            "-c",
            "user.email=test@example.org",
        ]);
        read(
            git.args(line.split(' '))
                .current_dir(project.path("upstream")),
        )
        .unwrap()
    };
    let steps = [
        "init",
        "add .",
        "commit -m release",
        "tag v1-binary",
        "rm BOOTX64.EFI",
        "commit -m later",
    ];
    for step in steps {
        git(step);
    }
    project
}

#[test]
fn a_tag_is_fetched_once_and_laid_out() {
    let project = project(&format!("{TAG}\nvariables.TIMEOUT = 5"));
    let read = |path: &str| fs::read(project.build(PROGRAM).join(path)).unwrap();
    assert_eq!(read("boot/kernel"), fs::read(amd64_kernel()).unwrap());
    assert!(
        String::from_utf8(read("limine.conf"))
            .unwrap()
            .contains("kernel_path: boot():/boot/kernel\n")
    );
    fs::remove_dir_all(project.path("upstream")).unwrap();
    project.write("limine.conf", "timeout: {{TIMEOUT}} ${OWN}");
    assert_eq!(read("limine.conf"), b"timeout: 5 ${OWN}");
    assert!(read("EFI/BOOT/BOOTX64.EFI").starts_with(b"BOOTX64.EFI"));
}

#[test]
fn a_hybrid_iso_has_both_boot_entries() {
    let image = project(&format!(
        "{TAG}\nboot.type = 'hybrid'\nimage = {{ format = 'iso', volume-label = 'MYOS' }}"
    ));
    let mut xorriso = command("xorriso");
    xorriso.arg("-indev").arg(image.build(PROGRAM)).args([
        "-report_el_torito",
        "as_mkisofs",
        "-find",
    ]);
    let report = CommandTextOutput::of(&mut xorriso)
        .assert_status(0)
        .assert_stdout("-V 'MYOS'")
        .assert_stdout("/limine-bios.sys");
    let report = report.assert_stdout(
        "-b '/limine-bios-cd.bin'\n-no-emul-boot\n-boot-load-size 4\n-boot-info-table",
    );
    report
        .assert_stdout("-e '/limine-uefi-cd.bin'")
        .assert_stdout("/boot/kernel")
        .assert_stdout("-efi-boot-part");
}

#[test]
fn a_disk_for_bios_goes_through_the_installer_of_a_named_directory() {
    let project =
        project("bootloader.limine.path = 'upstream'\nboot.type = 'bios'\nimage.format = 'fat'");
    let image = project.build(PROGRAM);
    assert!(fs::read(&image).unwrap().starts_with(b"bios-install"));
    let partition = format!("{}@@1M", image.display());
    CommandTextOutput::of(command("mtype").args(["-i", &partition, "::limine-bios.sys"]))
        .assert_status(0)
        .assert_stdout("limine-bios.sys");
}

#[test]
fn a_wrong_tag_or_release_is_explained() {
    project(&TAG.replace("v1", "v2"))
        .run(&["build", PROGRAM])
        .assert_status(255)
        .assert_stderr("cannot fetch Limine v2-binary");
    let sources_only = project("bootloader.limine.path = 'upstream'");
    sources_only
        .run(&["build", PROGRAM])
        .assert_status(255)
        .assert_stderr("BOOTX64.EFI")
        .assert_stderr("use a binary release");
}

/// Runs the test harness in a kernel that Limine boots. `SYSINIT_LIMINE` is the directory of a
/// binary release of Limine.
#[test]
#[ignore = "it needs Limine's binaries; `cargo xtask soak limine` runs it"]
fn the_real_limine_starts_the_harness_without_a_warning() {
    let release = std::env::var("SYSINIT_LIMINE").expect("SYSINIT_LIMINE names no directory");
    let kernel = xtask::kernels::compiled("limine-kernel", xtask::kernels::BARE).unwrap();
    for (boot, format) in [
        ("uefi", "iso"),
        ("hybrid", "iso"),
        ("bios", "iso"),
        ("uefi", "fat"),
        ("bios", "fat"),
        ("uefi", "directory"),
    ] {
        let settings = format!(
            "bootloader = {{ kind = 'limine', limine.path = '{release}' }}\n\
             boot.type = '{boot}'\nimage.format = '{format}'\ntest.timeout = 120"
        );
        let project = ImageTestProject::new(&kernel, &settings);
        let ran = project
            .run(&["runner", PROGRAM, "--nocapture"])
            .assert_status(0)
            .assert_stdout("2 passed");
        let screen = without_escapes(&(ran.stdout + &ran.stderr));
        assert!(!screen.contains("WARNING"), "{boot} {format}: {screen}");
    }
}

/// Removes ANSI escape sequences from `text`. Limine prints a cursor movement before each letter.
fn without_escapes(text: &str) -> String {
    let mut pieces = text.split("\x1b[");
    let mut plain = pieces.next().unwrap().to_owned();
    for piece in pieces {
        let (_, rest) = piece
            .split_once(|c: char| c.is_ascii_alphabetic())
            .unwrap_or_default();
        plain += rest;
    }
    plain
}
