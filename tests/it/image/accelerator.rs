//! How `image-runner` chooses between KVM and emulation. Wrapper scripts around QEMU simulate KVM,
//! so that the results do not depend on whether this machine's KVM works.

use std::fs;

use sysinit_launcher::Arch;
use xtask::image::kernels;

use super::project::{CommandTextOutput, ImageTestProject, TEST, amd64_kernel};

/// Simulates a working KVM, by rewriting QEMU's arguments to use emulation.
const WORKING: &str = r#"
for word; do
    shift
    case $word in kvm) word=tcg ;; host) word=max ;; esac
    set -- "$@" "$word"
done"#;
/// Simulates a KVM that stops the guest with an internal error.
const STOPPING: &str = r#"
case "$*" in *'-accel kvm'*)
    echo "$*" >>tried
    echo KVM internal error >&2
    exec sleep 99
esac"#;
/// Simulates a KVM that another hypervisor is using.
const REFUSING: &str = r#"
case "$*" in *'-accel kvm'*)
    echo 'qemu-system-x86_64: failed to initialize kvm: Device or resource busy' >&2
    exit 1
esac"#;

/// Returns a project whose QEMU is a wrapper. The wrapper appends its arguments to the file
/// `calls`, runs the shell code `kvm`, and then executes the real QEMU.
fn project_with(kvm: &str, settings: &str) -> ImageTestProject {
    let common = "boot.cmdline = 'pass'\nrunner.qemu.binary = './qemu'";
    let project = ImageTestProject::new(amd64_kernel(), &format!("{common}\n{settings}"));
    let script = format!("echo \"$*\" >>calls\n{kvm}\nexec qemu-system-x86_64 \"$@\"");
    project.script("qemu", &script);
    project
}

/// Returns the QEMU command lines that were logged since the last call, and clears the log.
fn take_calls(project: &ImageTestProject) -> Vec<String> {
    let calls = fs::read_to_string(project.path("calls")).unwrap_or_default();
    project.write("calls", "");
    calls.lines().map(String::from).collect()
}

fn last_call(project: &ImageTestProject) -> String {
    take_calls(project).pop().unwrap()
}

/// Returns whether this is an x86-64 machine whose `/dev/kvm` can be opened.
fn kvm_opens() -> bool {
    let device = fs::File::options().read(true).write(true).open("/dev/kvm");
    cfg!(target_arch = "x86_64") && device.is_ok()
}

#[track_caller]
fn assert_refuses_kvm(outcome: CommandTextOutput) -> CommandTextOutput {
    let outcome = outcome.assert_status(255).assert_stderr("cannot use KVM: ");
    assert!(!outcome.stdout.contains("kernel ["), "{outcome:#?}");
    outcome
}

#[test]
fn a_kvm_that_fails_the_check_is_reported_once_and_never_runs_the_kernel() {
    let project = project_with(STOPPING, "");
    let count_notices = || {
        let mut command = project.command(&[TEST]);
        command.env("LAUNCHER_CACHE", project.path("cache"));
        let outcome = CommandTextOutput::of(&mut command).assert_status(0);
        outcome.stderr.matches("KVM does not work").count()
    };
    let has_device = cfg!(target_arch = "x86_64") && fs::exists("/dev/kvm").unwrap();
    assert_eq!(count_notices(), usize::from(has_device));
    assert_eq!(count_notices(), 0);
    let tried = fs::read_to_string(project.path("tried")).unwrap_or_default();
    assert!(!tried.contains("-kernel"));
    let forced = project.run(&[TEST, "-accel", "kvm"]);
    forced
        .assert_status(255)
        .assert_stderr("KVM has stopped the guest");
}

#[test]
fn a_kvm_that_passes_the_check_runs_the_kernel() {
    let project = project_with(WORKING, "");
    let outcome = project.run(&[TEST]).assert_status(0);
    assert!(outcome.stderr.is_empty() || !kvm_opens(), "{outcome:#?}");
    assert_eq!(last_call(&project).contains("-accel kvm"), kvm_opens());
}

#[test]
fn accel_tcg_skips_the_kvm_check_and_overrides_the_settings() {
    let project = project_with(WORKING, "runner.qemu.kvm = true");
    assert_eq!(
        project.run(&["--accel=tcg", TEST]).assert_status(0).stderr,
        ""
    );
    let calls = take_calls(&project);
    assert!(
        calls.len() == 1 && calls[0].contains("-accel tcg"),
        "{calls:?}"
    );
}

#[test]
fn accel_auto_overrides_the_settings_and_yields_to_qemus_arguments() {
    let project = project_with(WORKING, "runner.qemu.kvm = false");
    project.run(&["--accel", "auto", TEST]).assert_status(0);
    assert_eq!(last_call(&project).contains("-accel kvm"), kvm_opens());
    project
        .run(&["--accel", "auto", TEST, "--accel", "tcg"])
        .assert_status(0);
    let call = last_call(&project);
    assert!(
        call.ends_with(" --accel tcg") && !call.contains("-accel kvm"),
        "{call}"
    );
}

#[test]
fn accel_kvm_skips_the_kvm_check_and_overrides_the_settings() {
    let project = project_with(WORKING, "runner.qemu.kvm = false");
    for own in [&[][..], &["-accel", "kvm"]] {
        let mut command = project.command(&["run", "--accel", "kvm", TEST]);
        let outcome = CommandTextOutput::of(command.args(own).env("CARGO_IMAGE_RUNNER_KVM", "0"));
        if kvm_opens() {
            outcome.assert_status(0);
            let calls = take_calls(&project);
            assert_eq!(calls.len(), 1);
            assert_eq!(calls[0].matches("-accel kvm").count(), 1);
        } else {
            assert_refuses_kvm(outcome);
        }
    }
}

#[test]
fn kvm_that_fails_is_named_with_the_cause_and_never_replaced() {
    for (kvm, cause) in [
        (REFUSING, "failed to initialize kvm"),
        (STOPPING, "it only interprets"),
    ] {
        let project = project_with(kvm, "");
        let outcome = assert_refuses_kvm(project.run(&["--accel", "kvm", TEST]));
        let message = outcome.assert_stderr("tcg or auto").stderr;
        let (_, why) = message.split_once("cannot use KVM").unwrap();
        assert!(why.contains(cause) || !kvm_opens(), "{message}");
        assert!(
            take_calls(&project)
                .iter()
                .all(|call| call.contains("-accel kvm"))
        );
    }
}

#[test]
fn kvm_that_fails_under_the_users_command_is_named_too() {
    let project = project_with(REFUSING, "runner.command = ['./qemu', '-accel', 'kvm']");
    assert_refuses_kvm(project.run(&["--accel", "kvm", TEST])).assert_stderr("tcg or auto");
}

#[test]
fn kvm_refuses_a_foreign_architecture() {
    let foreign = if cfg!(target_arch = "riscv64") {
        Arch::Arm64
    } else {
        Arch::Riscv64
    };
    let project = ImageTestProject::new(&kernels::assembled(foreign).unwrap(), "");
    for command in ["run", "check"] {
        assert_refuses_kvm(project.run(&[command, "--accel", "kvm", TEST]))
            .assert_stderr(&format!("the guest is {foreign}"));
    }
}

#[test]
fn the_accel_option_refuses_settings_that_would_override_it() {
    for (settings, cause) in [
        (
            "test.extra-args = ['-accel', 'tcg,thread=single']",
            "ask for tcg",
        ),
        (
            "test.extra-args = ['-M', 'q35,accel=kvm:tcg']",
            "ask for tcg",
        ),
        ("test.extra-args = ['-icount', '1']", "ask for tcg"),
        ("runner.qemu.machine = 'q35,accel=tcg'", "ask for tcg"),
        (
            "runner.command = ['./qemu', '-kernel', '{}']",
            "`runner.command`",
        ),
    ] {
        let project = project_with(WORKING, settings);
        assert_refuses_kvm(project.run(&["--accel", "kvm", TEST])).assert_stderr(cause);
        assert!(take_calls(&project).is_empty());
    }
    let outcome = project_with(WORKING, "").run(&["--accel", "tcg", TEST, "-enable-kvm"]);
    outcome.assert_status(255).assert_stderr("ask for kvm");
}

#[test]
fn a_qemu_that_prefers_kvm_is_told_to_emulate() {
    let settings = "runner.qemu = { binary = './qemu-kvm', kvm = false }";
    let project = ImageTestProject::new(amd64_kernel(), settings);
    project.script("qemu-kvm", "echo \"$*\"; exit 33");
    project
        .run(&[TEST])
        .assert_status(0)
        .assert_stdout("-accel tcg");
}

#[test]
fn check_explains_the_choice_of_accelerator() {
    let project = project_with(STOPPING, "");
    let check = |args: &[&str]| CommandTextOutput::of(project.command(&["check"]).args(args));
    check(&[])
        .assert_status(0)
        .assert_stdout("so guests are emulated");
    check(&["--accel", "tcg"])
        .assert_status(0)
        .assert_stdout("KVM: not used, because emulation was asked for");
    assert_refuses_kvm(check(&["--accel", "kvm"]));
    project.set("runner.qemu.extra-args = ['-enable-kvm']");
    check(&[])
        .assert_status(0)
        .assert_stdout("KVM: left to your own arguments for QEMU");
}

#[test]
fn a_bad_accel_value_is_refused() {
    let project = project_with(WORKING, "");
    project
        .run(&["--accel", "hvf", TEST])
        .assert_status(255)
        .assert_stderr("hvf: it is not auto, kvm or tcg");
    project
        .run(&["--accel"])
        .assert_status(255)
        .assert_stderr("it needs auto, kvm or tcg");
    project
        .run(&["--help"])
        .assert_status(0)
        .assert_stdout("--accel auto|kvm|tcg");
}
