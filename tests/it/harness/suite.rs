//! Helpers that build and run the test suites of `tests/kernels`, and check their output.

use std::collections::HashMap;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::{LazyLock, Mutex};

use sysinit_launcher::Arch;
use xtask::harness::{self, SuitePlatform, SuiteTarget};
use xtask::workspace;

use crate::rig::{COMMANDS, CommandOutput, CommandRunExt, TestRig};

pub const LINUX: SuiteTarget = SuiteTarget::linux(Arch::Amd64);
pub const BARE: SuiteTarget = SuiteTarget::bare(Arch::Amd64);

/// Defines a module of six tests that call the function `$check`: one for each architecture, on
/// Linux and on bare metal.
macro_rules! test_on_every_target {
    ($check:ident) => {
        mod $check {
            $crate::harness::suite::test_on_every_target! { $check:
                linux_amd64 linux Amd64, linux_arm64 linux Arm64, linux_riscv64 linux Riscv64,
                bare_amd64 bare Amd64, bare_arm64 bare Arm64, bare_riscv64 bare Riscv64
            }
        }
    };
    ($check:ident: $($name:ident $platform:ident $arch:ident),*) => {$(
        #[test]
        fn $name() {
            super::$check(xtask::harness::SuiteTarget::$platform(sysinit_launcher::Arch::$arch))
        }
    )*};
}
pub(super) use test_on_every_target;

/// Returns `command` with `launcher` and `image-runner` in its `PATH`, and an empty stdin.
pub fn with_commands_in_path(mut command: Command) -> Command {
    command.stdin(Stdio::null());
    harness::with_commands(command, COMMANDS.clone()).unwrap()
}

/// Builds the `trials` suite, whose tests end in every possible way, and returns its binary.
pub fn trials(target: SuiteTarget) -> PathBuf {
    static BUILT: LazyLock<Mutex<HashMap<SuiteTarget, PathBuf>>> = LazyLock::new(Mutex::default);
    if let Some(built) = BUILT.lock().unwrap().get(&target) {
        return built.clone();
    }
    let built = harness::build("trials", target).unwrap();
    BUILT.lock().unwrap().insert(target, built.clone());
    built
}

/// Returns a command that runs `program` in this test's temporary directory, so that the reports
/// that `image-runner` writes stay separate from those of other tests.
pub fn command(rig: &TestRig, program: &str) -> Command {
    let mut command = with_commands_in_path(workspace::command(program));
    command.current_dir(rig.dir()).env("TMPDIR", rig.tmp());
    command
}

/// Returns the command that boots a suite for `target`: the launcher for Linux, or `image-runner`
/// for bare metal. The caller appends the suite's binary and its arguments.
pub fn runner(rig: &TestRig, target: SuiteTarget) -> Command {
    match target.platform {
        SuitePlatform::Linux => rig.launcher("-pidOne"),
        SuitePlatform::Bare => command(rig, "image-runner"),
    }
}

/// Runs the `trials` suite, whose tests end in every possible way, with the arguments `args`.
pub fn run_trials(target: SuiteTarget, args: &[&str]) -> CommandOutput {
    runner(&TestRig::new(), target)
        .arg(trials(target))
        .args(args)
        .run()
}

/// Asserts that a run exited with `status`, and that its stdout contains each of `texts`.
#[track_caller]
pub fn assert_prints(ran: &CommandOutput, status: i32, texts: &[&str]) {
    assert!(
        ran.status == status && texts.iter().all(|text| ran.out().contains(text)),
        "expected {texts:?}, got {ran:?}"
    );
}

/// Asserts that a run exited with `status`, and that its last line is a libtest summary whose
/// counts start with `counts`.
#[track_caller]
pub fn assert_summary(ran: &CommandOutput, status: i32, counts: &str) {
    let start = format!(
        "test result: {}. {counts};",
        if status == 0 { "ok" } else { "FAILED" }
    );
    let is_result =
        |line: &str| line.starts_with(&start) && line.contains(" filtered out; finished in ");
    assert!(
        ran.status == status && ran.out().trim_end().lines().last().is_some_and(is_result),
        "expected {start} got {ran:?}"
    );
}
