//! Projects that come from bootimage, with the real `bootloader` crate and the real cargo.

use std::path::Path;
use std::process::Command;

use xtask::image::kernels::{self, BARE};
use xtask::{cross, workspace};

use super::project::{Outcome, Project, amd64_kernel, runner};

/// `program` in one of the example packages, whose cargo runner is `image-runner runner`.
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

fn cargo(package: &str, args: &[&str]) -> Outcome {
    Outcome::of(in_package(package, cross::debian_cargo().unwrap().get_program()).args(args))
}

#[test]
fn bootimage_run_and_test_work_on_bootloader_0_9() {
    let built = Outcome::of(in_package("bootimage", runner()).args([
        "bootimage",
        "--locked",
        "--target",
        BARE,
    ]));
    let image = built
        .exits(0)
        .prints("debug/bootimage-disk-kernel.bin\n")
        .stdout;
    let stamp = || {
        Path::new(image.trim_end())
            .metadata()
            .map(|found| (found.len() % 512, found.modified().ok()))
    };
    let made = stamp().unwrap();
    cargo("bootimage", &["run"])
        .exits(33)
        .prints("a boot sector that ends in 0xaa55");
    assert_eq!(stamp().unwrap(), (0, made.1));
    cargo("bootimage", &["test", "--test", "passes"])
        .exits(0)
        .prints("there is a memory map");
    cargo("bootimage", &["test", "--test", "panics"])
        .exits(35)
        .prints("on purpose");
}

#[test]
#[ignore = "it builds `core` afresh; `cargo xtask soak slow` runs it"]
fn bootloader_0_9_works_under_the_new_layout_with_a_build_directory() {
    let build_dir = tempfile::tempdir().unwrap();
    let mut cargo = in_package("bootimage", cross::debian_cargo().unwrap().get_program());
    cargo.env("CARGO_UNSTABLE_BUILD_DIR_NEW_LAYOUT", "true");
    cargo.env("CARGO_BUILD_BUILD_DIR", build_dir.path());
    Outcome::of(cargo.args(["test", "--test", "passes"]))
        .exits(0)
        .prints("there is a memory map");
    assert!(!build_dir.path().join("x86_64-bootloader").exists());
}

#[test]
#[ignore = "it builds `core` for each stage; `cargo xtask soak slow` runs it"]
fn a_kernel_on_bootloader_api_boots() {
    let args = ["run", "--", "-device", "isa-debug-exit,iobase=0xf4"];
    cargo("api", &args)
        .exits(33)
        .prints("started by bootloader 0.11");
    cargo("api", &["test", "--test", "behind_api"])
        .exits(0)
        .prints("2 passed");
}

#[test]
fn bootimage_makes_a_grub_iso_of_what_the_build_command_gives() {
    let project = Project::new(amd64_kernel(), "");
    project.write(
        "Cargo.toml",
        "[package.metadata.bootimage]\nbuild-command = ['xbuild', '-v']",
    );
    let message = r#"{"executable":"target/debug/kernel","manifest_path":"Cargo.toml"}"#;
    project.script("cargo", &format!("echo \"$*\" >&2; echo '{message}'"));
    let mut command = project.command(&["bootimage", "--release", "--grub"]);
    Outcome::of(command.env("CARGO", "./cargo"))
        .exits(0)
        .says("xbuild -v --message-format")
        .says("--release\n");
    let args = [
        "runner",
        "target/debug/bootimage-kernel.iso",
        "-device",
        "isa-debug-exit,iobase=0xf4",
    ];
    project.run(&args).exits(33).prints("amd64 kernel []");
}

#[test]
fn a_package_without_the_dependency_is_told_to_add_it() {
    let project = Project::new(amd64_kernel(), "");
    project.write("src/lib.rs", "");
    project
        .run(&["runner", super::project::PROGRAM])
        .exits(255)
        .says("no dependency named `bootloader`");
}
