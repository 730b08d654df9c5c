//! Runs the demo suite in `tests/kernels/demo`, which uses sysinit's `no_std` test harness, under
//! `cargo test` and `cargo nextest run`.

use xtask::harness::{self, SuiteTarget};
use xtask::{cross, kernels, workspace};

use super::suite::{
    BARE, LINUX, assert_prints, assert_summary, test_on_every_target, with_commands_in_path,
};
use crate::rig::{Arch, CommandOutput, CommandRunExt};

/// Runs a cargo `subcommand` on the demonstration crate, for the platform and architecture of
/// `target`.
fn cargo(subcommand: &[&str], target: SuiteTarget, args: &[&str]) -> CommandOutput {
    with_commands_in_path(harness::cargo(subcommand, target).unwrap())
        .args(args)
        .run()
}

/// Asserts that a run printed the demonstration suite's output as docs/harness.md shows it.
#[track_caller]
fn assert_demonstration_output(ran: CommandOutput) {
    assert_summary(
        &ran,
        101,
        "2 passed; 2 failed; 1 ignored; 0 measured; 0 filtered out",
    );
    let without_duration = |text: &str| text.split_once("finished in").unwrap().0.trim().to_owned();
    assert_eq!(
        without_duration(&ran.out()),
        without_duration(super::manual::block("text", "running 5 tests"))
    );
}

test_on_every_target!(the_example_fails_on_purpose);
fn the_example_fails_on_purpose(target: SuiteTarget) {
    assert_demonstration_output(cargo(&["test", "--lib"], target, &[]));
}

#[test]
fn the_installed_stable_compiler_needs_no_flags_on_linux() {
    let stable = |args: &str| {
        let mut cargo = workspace::cargo();
        cargo
            .args(["test", "--locked"])
            .args(args.split(' '))
            .current_dir(kernels::sources().join("demo"));
        cargo
            .env("CARGO_TARGET_DIR", workspace::target("kernels/hosted"))
            .env_remove("RUSTC_BOOTSTRAP");
        with_commands_in_path(cargo).run()
    };
    assert_demonstration_output(stable("--lib"));
    let trials = stable("--package trials --test trials -- good:: bad:: process::");
    assert_summary(&trials, 101, "8 passed; 9 failed; 1 ignored");
    assert_prints(&trials, 101, &["catches_its_own_panic ... ok"]);
}

#[test]
fn the_harness_feature_adds_nothing_to_an_init_that_does_not_use_it() {
    let [without, with] = ["--features=", "--features=harness"].map(|features| {
        cargo(&["build", "--package=plain"], LINUX, &[features]).ends(0, &[]);
        cross::guest_output_dir(Arch::Amd64)
            .join("plain")
            .metadata()
            .unwrap()
            .len()
    });
    // Allow a small difference in size. Enabling a feature changes the symbol hashes, and with them
    // the order and the padding of otherwise identical functions.
    assert!(with.abs_diff(without) <= 128, "{with} and {without} bytes");
}

#[test]
fn cargo_test_takes_filters_and_ignored() {
    for target in [LINUX, BARE] {
        let filtered = cargo(
            &["test", "--lib"],
            target,
            &["panic", "--", "--skip", "not"],
        );
        assert_summary(
            &filtered,
            0,
            "1 passed; 0 failed; 0 ignored; 0 measured; 4 filtered out",
        );
        let ignored = cargo(&["test", "--lib"], target, &["--", "--ignored"]);
        assert_prints(
            &ignored,
            0,
            &["\nrunning 1 test\ntest tests::is_ignored ... ok\n"],
        );
    }
}

/// On riscv64, the firmware prints a banner at boot. This test also checks that the banner stays
/// out of the list of tests that nextest reads.
#[test]
fn nextest_lists_and_runs_each_test() {
    for target in [LINUX, BARE, SuiteTarget::bare(Arch::Riscv64)] {
        let nextest = |option| {
            cargo(
                &["nextest", "run", "--lib"],
                target,
                &[option, "--color=never"],
            )
        };
        nextest("--no-fail-fast").ends(
            100,
            &[
                "4 tests run: 2 passed, 2 failed, 1 skipped",
                "failed: on purpose",
            ],
        );
        nextest("--run-ignored=only").ends(0, &["1 test run: 1 passed, 4 skipped"]);
    }
}
