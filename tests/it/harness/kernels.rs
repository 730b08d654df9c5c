//! A test suite that runs as a bare-metal kernel: behind a bootloader, under plain QEMU, and under
//! the I/O handlers of the `image` library.

use sysinit_launcher::image::{self, CaptureHandler, Config};
use xtask::harness::{self, SuiteTarget};
use xtask::{kernels, workspace};

use super::suite::{
    BARE, assert_prints, assert_summary, command, runner, trials, with_commands_in_path,
};
use crate::rig::{Arch, CommandRunExt, TestRig};

#[test]
fn a_suite_starts_from_the_bootloader_crates_entry_point() {
    let mut cargo = with_commands_in_path(harness::cargo(&["test", "--test=suite"], BARE).unwrap());
    cargo
        .current_dir(kernels::sources().join("bootimage"))
        .env("CARGO_ENCODED_RUSTFLAGS", "-Crelocation-model=static");
    assert_summary(
        &cargo
            .env(
                "CARGO_TARGET_X86_64_UNKNOWN_NONE_RUNNER",
                "image-runner runner",
            )
            .run(),
        0,
        "2 passed; 0 failed",
    );
}

#[test]
fn without_a_runner_a_suite_prints_its_verdict_and_stops_qemu() {
    for (arch, machine, status) in [
        (
            Arch::Amd64,
            "x86_64 -device isa-debug-exit,iobase=0xf4 -debugcon file:records",
            35,
        ),
        (Arch::Arm64, "aarch64 -machine virt -cpu cortex-a53", 0),
        (Arch::Riscv64, "riscv64 -machine virt", 35),
    ] {
        let rig = TestRig::new();
        let empty = harness::build("empty", SuiteTarget::bare(arch)).unwrap();
        let qemu = format!(
            "300 qemu-system-{machine} -nic none -display none -serial stdio -no-reboot -kernel"
        );
        let ran = command(&rig, "timeout")
            .args(qemu.split(' '))
            .arg(empty)
            .run();
        assert!(
            ran.ends(status, &[])
                .out()
                .ends_with("no way to tidy up\n\x1e{\"verdict\":\"fail\"}\n"),
            "{ran:?}"
        );
        if arch == Arch::Amd64 {
            assert!(
                rig.read("records")
                    .ends_with("\"test_count\":0,\"test_group\":\"empty\"}\n{\"tests\":[]}\n")
            );
        }
    }
}

#[test]
fn a_kernel_may_move_the_devices() {
    let rig = TestRig::new();
    let mapped = harness::build("mapped", SuiteTarget::bare(Arch::Riscv64)).unwrap();
    assert_prints(
        &command(&rig, "image-runner").arg(&mapped).run(),
        0,
        &["... through the moved port\nok\n"],
    );
    let qemu =
        "300 qemu-system-riscv64 -machine virt -nic none -display none -serial stdio -kernel";
    assert_prints(
        &command(&rig, "timeout")
            .args(qemu.split(' '))
            .arg(mapped)
            .run(),
        33,
        &["{\"verdict\":\"pass\"}"],
    );
}

#[test]
fn qemus_arguments_come_from_the_environment_and_may_take_the_debug_console() {
    let rig = TestRig::new();
    let mut runner = runner(&rig, BARE);
    runner
        .env("CARGO_IMAGE_RUNNER_QEMU_ARGS", "-debugcon file:mine")
        .arg(trials(BARE))
        .args(["--", "good::reuses"]);
    assert_summary(&runner.run(), 0, "1 passed");
    assert!(rig.read("mine").contains(r#""result":"pass""#));
}

#[test]
fn a_command_line_does_not_keep_riscv64_from_booting() {
    let rig = TestRig::new();
    let target = SuiteTarget::bare(Arch::Riscv64);
    let settings = rig.write("settings.toml", "boot.cmdline = 'quiet'");
    assert_summary(
        &runner(&rig, target)
            .arg("--config")
            .arg(settings)
            .arg(trials(target))
            .arg("hook")
            .run(),
        0,
        "1 passed",
    );
}

#[test]
fn a_successful_qemu_exit_without_a_verdict_is_a_failure() {
    let rig = TestRig::new();
    let settings = rig.write("settings.toml", "runner.command = ['sh', '-c', 'exit 33']");
    let ran = runner(&rig, BARE)
        .arg("--config")
        .arg(settings)
        .arg(trials(BARE))
        .run();
    ran.ends(101, &["QEMU exited with 33, before the harness began"]);
}

#[test]
fn a_handler_gets_the_output_without_the_harness_records() {
    let rig = TestRig::new();
    let qemu = workspace::which("qemu-system-x86_64").unwrap();
    let settings = rig.write(
        "settings.toml",
        format!(
            "runner.qemu = {{ binary = '{}', kvm = false }}",
            qemu.display()
        ),
    );
    let builder = image::builder()
        .workspace_root(rig.dir())
        .with_config(Config::from_file(settings).unwrap());
    let builder = builder
        .executable(trials(BARE))
        .extra_args(["--list", "--format", "terse", "stuck::h"]);
    let result = builder
        .io_handler(CaptureHandler::new())
        .run_with_result()
        .unwrap();
    assert!(result.success());
    assert_eq!(result.serial(), Some(&b"stuck::hangs: test\n"[..]));
}
