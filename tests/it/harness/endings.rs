//! How the harness reports each way in which a test or a suite can end.

use xtask::harness::{self, SuitePlatform, SuiteTarget};

use super::suite::{
    BARE, LINUX, assert_prints, assert_summary, run_trials, runner, test_on_every_target, trials,
};
use crate::rig::{Arch, CommandOutput, CommandRunExt, TestRig};

/// Returns the failure message that the harness printed for `test`.
#[track_caller]
fn message(ran: &CommandOutput, test: &str) -> String {
    let details = ran
        .out()
        .split_once(&format!("test '{test}' failed"))
        .map(|(_, rest)| rest.to_owned());
    details
        .unwrap_or_else(|| panic!("{ran:?}"))
        .lines()
        .nth(1)
        .unwrap()
        .into()
}

test_on_every_target!(a_panic_or_a_crash_fails_only_its_test);
fn a_panic_or_a_crash_fails_only_its_test(target: SuiteTarget) {
    let is_bare = target.platform == SuitePlatform::Bare;
    let ran = run_trials(target, &["bad::", "deep::", "good::"]);
    assert_summary(&ran, 101, "11 passed; 6 failed; 1 ignored");
    assert_eq!(message(&ran, "bad::returns_an_error"), "Error: \"no luck\"");
    assert_eq!(
        message(&ran, "bad::panics_with_another_text"),
        "panic did not contain expected string \"this\": that"
    );
    assert_eq!(
        message(&ran, "bad::has_a_long_message"),
        "€".repeat(681) + "..."
    );
    let causes = if is_bare {
        ["bad access to 0x7f00000000", "invalid instruction"]
    } else {
        ["(SIGSEGV)", "(SIGILL)"]
    };
    for (test, cause) in ["bad::reads_a_bad_address", "bad::runs_a_bad_instruction"]
        .into_iter()
        .zip(causes)
    {
        assert!(message(&ran, test).contains(cause), "{ran:?}");
    }
    // The boot information must point to the right structure, which starts with a magic number:
    // that of the PVH start info on amd64, and that of a device tree on arm64 and riscv64.
    let magic = if target.arch == Arch::Amd64 {
        "Some(336ec578)"
    } else {
        "Some(edfe0dd0)"
    };
    let before = format!(
        "before the tests, with {}\n\nrunning 18",
        if is_bare { magic } else { "None" }
    );
    assert_prints(&ran, 101, &[&before, "after the tests\n\ntest result"]);
}

#[test]
fn on_linux_each_test_has_its_own_process() {
    let ran = run_trials(LINUX, &["process::"]);
    assert_summary(&ran, 101, "2 passed; 3 failed");
    assert_eq!(
        message(&ran, "process::exits_early"),
        "the test exited with 1 before its end"
    );
    assert_eq!(
        message(&ran, "process::is_killed"),
        "signal 9 (SIGKILL) ended the test"
    );
    assert_eq!(
        message(&ran, "process::overflows_its_stack"),
        "signal 11 (SIGSEGV) ended the test"
    );
}

#[test]
fn on_linux_a_hang_fails_only_its_test() {
    let ran = run_trials(LINUX, &["stuck::", "--timeout=3"]);
    assert_summary(&ran, 101, "1 passed; 2 failed");
    assert_eq!(message(&ran, "stuck::hangs"), "the test timed out after 3s");
}

#[test]
fn on_linux_output_is_shown_for_failures_or_on_request() {
    let ran = run_trials(LINUX, &["awkward", "hook"]);
    assert_prints(&ran, 101, &["stdout ----\nwords of a test that fails\n"]);
    assert!(!ran.out().contains("words of a test that passes"));
    assert_prints(
        &run_trials(LINUX, &["hook", "--nocapture"]),
        0,
        &["... words of a test that passes\nok\n"],
    );
    assert_prints(
        &run_trials(LINUX, &["hook", "--show-output"]),
        0,
        &["stdout ----\nwords of a test that passes\n"],
    );
}

#[test]
fn on_linux_a_suite_also_runs_as_an_ordinary_program_or_as_the_machines_init() {
    for flags in ["-nokvm", "-nokvm -standalone"] {
        let ran = TestRig::new()
            .launcher(flags)
            .arg(trials(LINUX))
            .args(["good::", "bad::r"])
            .run();
        assert_summary(&ran, 101, "5 passed; 3 failed; 1 ignored");
        assert_eq!(
            [message(&ran, "bad::reads_a_bad_address"), ran.err()],
            ["signal 11 (SIGSEGV) ended the test", ""]
        );
    }
}

#[test]
fn on_bare_metal_a_hang_names_its_test() {
    let ran = run_trials(SuiteTarget::bare(Arch::Arm64), &["stuck::", "--timeout=3"]);
    assert_summary(
        ran.ends(124, &["it timed out after 3s, in the test stuck::hangs"]),
        124,
        "0 passed; 2 failed",
    );
    assert_prints(&ran, 124, &["test stuck::hangs ... FAILED\n"]);
    assert_eq!(message(&ran, "stuck::fails_first"), "before the hang");
}

#[test]
fn on_bare_metal_a_fault_that_nothing_catches_names_its_test() {
    for (target, cause) in [
        (BARE, "triple fault"),
        (SuiteTarget::bare(Arch::Riscv64), "the kernel started again"),
    ] {
        run_trials(target, &["fatal::"])
            .ends(101, &[cause, ", in the test fatal::crashes_the_machine"]);
    }
}

#[test]
fn no_failure_is_lost_among_many() {
    let ran = run_trials(BARE, &["wordy::", "--quiet"]);
    assert_prints(&ran, 101, &["running 6 tests\nFFFF"]);
    for name in ["a", "b", "c", "d", "e", "f"] {
        assert_eq!(
            message(&ran, &format!("wordy::{name}")).trim(),
            format!("end of {name}")
        );
    }
}

#[test]
fn an_empty_suite_links_and_a_panic_in_a_hook_fails_the_run() {
    for target in [LINUX, BARE] {
        let ran = runner(&TestRig::new(), target)
            .arg(harness::build("empty", target).unwrap())
            .run();
        assert_prints(&ran, 101, &["running 0 tests"]);
        assert!(
            (ran.out() + &ran.err()).contains("outside any test, at trials/tests/empty.rs:"),
            "{ran:?}"
        );
    }
}

#[test]
fn a_panic_in_a_hook_of_the_machines_init_still_shuts_down_cleanly() {
    let ran = TestRig::new()
        .launcher("-standalone")
        .arg(harness::build("empty", LINUX).unwrap())
        .run();
    ran.ends(101, &["no way to tidy up"]);
}

#[test]
fn bad_arguments_are_explained() {
    for target in [LINUX, BARE, SuiteTarget::bare(Arch::Riscv64)] {
        run_trials(target, &["--exatc"]).ends(
            101,
            &["error: cannot use `--exatc`: there is no such option"],
        );
        run_trials(target, &[&"x".repeat(50_000)]).ends(101, &["longer than 4,096 bytes"]);
    }
}
