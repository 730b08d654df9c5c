//! The examples of `docs/image-runner.md`, as they are written there.

use std::path::Path;

use sysinit_launcher::image::{self, CaptureHandler, PatternResponder, RunResult};
use xtask::image::kernels::{self, UEFI};
use xtask::{cross, workspace};

use super::project::{CommandTextOutput, ImageTestProject, PROGRAM, TEST, amd64_kernel, runner};

/// The code blocks of docs/image-runner.md, in order.
struct ManualCodeBlocks {
    cargo_config: &'static str,
    manifest: &'static str,
    commands: &'static str,
    grub_config: &'static str,
    bootimage_manifest: &'static str,
    library: &'static str,
}

/// Returns the page's code blocks. Panics if their number has changed, so that a new example cannot
/// go untested.
fn examples() -> ManualCodeBlocks {
    let manual = include_str!("../../../docs/image-runner.md");
    let mut blocks = manual.split("```").skip(1).step_by(2);
    let mut next = || {
        let (_language, code) = blocks.next().unwrap().split_once('\n').unwrap();
        code
    };
    let examples = ManualCodeBlocks {
        cargo_config: next(),
        manifest: next(),
        commands: next(),
        grub_config: next(),
        bootimage_manifest: next(),
        library: next(),
    };
    assert_eq!(blocks.next(), None);
    examples
}

/// Returns the `PATH` of `command`, with the directory of `image-runner` prepended.
fn path_with_runner(command: &std::process::Command) -> std::ffi::OsString {
    let mut directories = vec![runner().with_file_name("")];
    for (name, value) in command.get_envs() {
        if name == "PATH" {
            directories.extend(std::env::split_paths(value.unwrap()));
        }
    }
    std::env::join_paths(directories).unwrap()
}

#[test]
fn cargo_runs_a_uefi_application_with_only_the_runner_named() {
    let project = ImageTestProject::new(amd64_kernel(), "");
    project.write("config.toml", examples().cargo_config);
    let mut cargo =
        kernels::in_project(cross::debian_cargo().unwrap().get_program(), UEFI).unwrap();
    cargo
        .env("PATH", path_with_runner(&cargo))
        .env("LAUNCHER_CACHE", project.path("cache"));
    cargo
        .args(["run", "--package", "uefi-kernel", "--config"])
        .arg(project.path("config.toml"));
    CommandTextOutput::of(cargo.args(["--", "-device", "isa-debug-exit,iobase=0xf4"]))
        .assert_status(33)
        .assert_stdout("started by UEFI");
}

#[test]
fn the_commands_work_on_the_grub_project() {
    let project = ImageTestProject::new(amd64_kernel(), "");
    project.write("Cargo.toml", examples().manifest);
    project.write("grub.cfg", examples().grub_config);
    let mut shell = workspace::command("sh");
    shell
        .env("PATH", path_with_runner(&shell))
        .env("LAUNCHER_CACHE", project.path("cache"));
    shell.args(["-ec", examples().commands]);
    shell.current_dir(project.path(""));
    CommandTextOutput::of(&mut shell)
        .assert_status(0)
        .assert_stdout("[quiet test=1]")
        .assert_stdout(".iso\n")
        .assert_stdout("profile: big")
        .assert_stdout("memory = \"2G\"")
        .assert_stdout("QEMU emulator version")
        .assert_stdout("\nimage-runner 0.");
}

#[test]
fn bootimages_table_runs_a_test() {
    let project = ImageTestProject::new(
        amd64_kernel(),
        "bootloader.kind = 'grub'\nboot.type = 'bios'\nimage.format = 'fat'",
    );
    std::fs::copy(project.build(PROGRAM), project.path(TEST)).unwrap();
    project.write("Cargo.toml", examples().bootimage_manifest);
    project
        .run(&["runner", TEST])
        .assert_status(0)
        .assert_stdout("amd64 kernel");
}

fn library_example(root: &Path, kernel: &Path) -> sysinit_launcher::Result<RunResult> {
    let responder = PatternResponder::new()
        .on_pattern("letter? ", "p")
        .fail_on("panicked");
    let result = image::builder()
        .workspace_root(root)
        .from_cargo_metadata()?
        .executable(kernel)
        .io_handler(responder)
        .io_handler(CaptureHandler::new())
        .run_with_result()?;
    assert!(result.success(), "{result}");
    Ok(result)
}

#[test]
fn the_library_example_answers_the_kernel() {
    let indented: String = examples()
        .library
        .lines()
        .map(|line| format!("    {line}\n"))
        .collect();
    assert!(include_str!("manual.rs").contains(&indented));
    let qemu = workspace::which("qemu-system-x86_64").unwrap();
    let settings = format!(
        "boot.cmdline = 'ask'\nrunner.qemu = {{ binary = '{}', kvm = false }}",
        qemu.display()
    );
    let project = ImageTestProject::new(amd64_kernel(), &settings);
    let result = library_example(&project.path(""), &project.path(TEST)).unwrap();
    assert_eq!(result.serial().unwrap(), b"amd64 kernel [ask]\nletter? ");
}
