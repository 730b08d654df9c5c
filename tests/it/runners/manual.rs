//! The examples of docs/go.md, docs/rust.md and docs/files.md, run as they are written there.

use super::project::{SampleProject, assert_prints};
use crate::rig::CommandRunExt;

pub const GO: &str = include_str!("../../../docs/go.md");
pub const RUST: &str = include_str!("../../../docs/rust.md");
const FILES: &str = include_str!("../../../docs/files.md");

/// Returns the code blocks of `page`. Panics unless there are exactly `N`, so that a new example
/// cannot go untested.
pub fn blocks<const N: usize>(page: &str) -> [&str; N] {
    let fenced = page.split("```").skip(1).step_by(2);
    fenced
        .map(|block| block.split_once('\n').unwrap().1)
        .collect::<Vec<_>>()
        .try_into()
        .unwrap()
}

#[test]
fn go_tests_run_on_three_architectures() {
    let [commands, ..] = blocks::<3>(GO);
    let project = SampleProject::new("go");
    let mut shell = project.shell(&format!("GOFLAGS=\"$GOFLAGS -v\"\n{commands}"));
    assert_prints(
        shell.env_remove("QEMU_KERNEL"),
        0,
        &["guest: amd64", "guest: arm64", "guest: riscv64"],
    );
}

#[test]
fn a_go_package_has_its_own_settings() {
    let [_, settings, _] = blocks(GO);
    let project = SampleProject::new("go");
    project.write("store/.virtrun-args", settings);
    assert_prints(
        project
            .go_test("-v ./store")
            .env_remove("QEMU_KERNEL")
            .env("VIRTRUN_ARGS", "-smp 3"),
        0,
        &["with 2 CPUs"],
    );
}

#[test]
fn go_profiles_land_where_go_was_started_and_other_writes_are_discarded() {
    let [.., command] = blocks::<3>(GO);
    let project = SampleProject::new("go");
    assert_prints(&mut project.shell(command), 0, &["coverage: 80.0%"]);
    assert!(project.read("cover.out").contains("store/store.go:"));
    super::go_files::check_profile(&project.path("cpu.out"), "nanoseconds");
    assert!(!project.path("store/litter").exists());
}

#[test]
fn cargo_runs_tests_and_benchmarks_with_only_the_runner_set() {
    let [config, commands, settings] = blocks(RUST);
    let project = SampleProject::new("rust");
    project.write(".cargo/config.toml", config);
    project.write("app/.launcher-args", settings);
    let mut shell = project.shell(commands);
    shell
        .env_remove("QEMU_KERNEL")
        .env("EXPECTED_SETTING", "on");
    assert_prints(
        &mut shell,
        0,
        &[
            "\nSETTING=on\n",
            "ok. 5 passed",
            "ok. 1 passed",
            "5 tests run: 5 passed",
        ],
    );
    assert_eq!(project.read("target/results/timing"), "measured");
}

#[test]
fn the_examples_on_files_print_what_their_comments_say() {
    for example in blocks::<8>(FILES) {
        let comments = example
            .lines()
            .filter_map(|line| Some(line.split_once("  # ")?.1.to_owned() + "\n"));
        assert_eq!(
            SampleProject::empty().shell(example).run().ok(),
            comments.collect::<String>(),
            "{example}"
        );
    }
}
