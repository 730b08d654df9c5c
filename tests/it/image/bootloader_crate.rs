//! Projects that were written for `bootimage`, built with the real `bootloader` crate and cargo.

use std::path::Path;
use std::process::Command;

use xtask::image::kernels::{self, BARE};
use xtask::{cross, workspace};

use super::project::{CommandTextOutput, ImageTestProject, amd64_kernel, runner};

/// Returns a command that runs `program` in the directory of the example kernel `package`. Cargo's
/// runner is set to `image-runner runner`.
fn in_package(package: &str, program: impl AsRef<std::ffi::OsStr>) -> Command {
    let mut command = kernels::in_project(program, BARE).unwrap();
    command
        .current_dir(kernels::sources().join(package))
        .env("LAUNCHER_CACHE", workspace::target("kernels/cache"));
    command.env(
        "CARGO_TARGET_X86_64_UNKNOWN_NONE_RUNNER",
        format!("{} runner", runner().display()),
    );
    command.env_remove("DISPLAY").env_remove("WAYLAND_DISPLAY");
    command
}

fn cargo(package: &str, args: &[&str]) -> CommandTextOutput {
    CommandTextOutput::of(
        in_package(package, cross::debian_cargo().unwrap().get_program()).args(args),
    )
}

#[test]
fn bootimage_run_and_test_work_on_bootloader_0_9() {
    let built = CommandTextOutput::of(in_package("bootimage", runner()).args([
        "bootimage",
        "--locked",
        "--target",
        BARE,
    ]));
    let image = built
        .assert_status(0)
        .assert_stdout("debug/bootimage-disk-kernel.bin\n")
        .stdout;
    let stamp = || {
        Path::new(image.trim_end())
            .metadata()
            .map(|metadata| (metadata.len() % 512, metadata.modified().ok()))
    };
    let made = stamp().unwrap();
    cargo("bootimage", &["run"])
        .assert_status(33)
        .assert_stdout("a boot sector that ends in 0xaa55");
    assert_eq!(stamp().unwrap(), (0, made.1));
    cargo("bootimage", &["test", "--test", "passes"])
        .assert_status(0)
        .assert_stdout("there is a memory map");
    cargo("bootimage", &["test", "--test", "panics"])
        .assert_status(35)
        .assert_stdout("on purpose");
}

#[test]
#[ignore = "it builds `core` afresh; `cargo xtask soak slow` runs it"]
fn bootloader_0_9_works_under_the_new_layout_with_a_build_directory() {
    let build_dir = tempfile::tempdir().unwrap();
    let mut cargo = in_package("bootimage", cross::debian_cargo().unwrap().get_program());
    cargo.env("CARGO_UNSTABLE_BUILD_DIR_NEW_LAYOUT", "true");
    cargo.env("CARGO_BUILD_BUILD_DIR", build_dir.path());
    CommandTextOutput::of(cargo.args(["test", "--test", "passes"]))
        .assert_status(0)
        .assert_stdout("there is a memory map");
    assert!(!build_dir.path().join("x86_64-bootloader").exists());
}

#[test]
#[ignore = "it builds `core` for each stage; `cargo xtask soak slow` runs it"]
fn a_kernel_on_bootloader_api_boots() {
    let args = ["run", "--", "-device", "isa-debug-exit,iobase=0xf4"];
    cargo("api", &args)
        .assert_status(33)
        .assert_stdout("started by bootloader 0.11");
    cargo("api", &["test", "--test", "behind_api"])
        .assert_status(0)
        .assert_stdout("2 passed");
}

#[test]
fn bootimage_makes_a_grub_iso_from_the_build_commands_executable() {
    let project = ImageTestProject::new(amd64_kernel(), "");
    project.write(
        "Cargo.toml",
        "[package.metadata.bootimage]\nbuild-command = ['xbuild', '-v']",
    );
    let message = r#"{"executable":"target/debug/kernel","manifest_path":"Cargo.toml"}"#;
    project.script("cargo", &format!("echo \"$*\" >&2; echo '{message}'"));
    let mut command = project.command(&["bootimage", "--release", "--grub"]);
    CommandTextOutput::of(command.env("CARGO", "./cargo"))
        .assert_status(0)
        .assert_stderr("xbuild -v --message-format")
        .assert_stderr("--release\n");
    let args = [
        "runner",
        "target/debug/bootimage-kernel.iso",
        "-device",
        "isa-debug-exit,iobase=0xf4",
    ];
    project
        .run(&args)
        .assert_status(33)
        .assert_stdout("amd64 kernel []");
}

#[test]
fn a_package_without_the_dependency_is_told_to_add_it() {
    let project = ImageTestProject::new(amd64_kernel(), "");
    project.write("src/lib.rs", "");
    project
        .run(&["runner", super::project::PROGRAM])
        .assert_status(255)
        .assert_stderr("no dependency named `bootloader`");
}
