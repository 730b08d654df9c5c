//! Tests of the launcher as cargo's target runner, through which `cargo test` and `cargo run` run
//! their binaries in a guest.

use super::manual::RUST;
use super::project::{CLOUD, SampleProject, assert_prints, files_below};
use crate::rig::{Arch, probe};

/// Environment variables with secrets, which must not reach the guest. Their names resemble those
/// of the cargo variables that the launcher does forward.
pub const SECRETS: [(&str, &str); 6] = [
    ("CARGO_REGISTRY_TOKEN", "a-secret"),
    ("CARGO_REGISTRIES_MINE_TOKEN", "a-secret"),
    ("CARGO_PKG_TOKEN", "a-secret"),
    ("NEXTEST_TOKEN", "a-secret"),
    ("RUST_TOKEN", "a-secret"),
    ("GITHUB_TOKEN", "a-secret"),
];

#[test]
fn variables_arrive_intact_without_tokens_and_the_hosts_tmpdir_is_harmless() {
    let project = SampleProject::new("rust");
    let mut cargo =
        project.cargo("test --test guest -- --nocapture has_the_variables writes_files");
    cargo
        .envs(SECRETS)
        .env("RUST_LOG", "app=debug")
        .env("RUST_BACKTRACE", "full");
    cargo.env("LAUNCHER_ARGS", "-nokvm -env 'A=b c'");
    let wanted = [
        "A=b c\n",
        "\nRUST_LOG=app=debug\n",
        "\nRUST_BACKTRACE=full\n",
        "\nCARGO_PKG_NAME=app\n",
        "2 passed",
    ];
    let log = assert_prints(&mut cargo, 0, &wanted);
    assert!(
        !log.contains("a-secret") && !log.contains("\nTMPDIR="),
        "{log}"
    );
}

fn between<'a>(text: &'a str, start: &str, end: &str) -> &'a str {
    let (_, rest) = text.split_once(start).unwrap();
    let (inside, _) = rest.split_once(end).unwrap();
    inside
}

#[test]
fn the_manual_lists_the_variables_that_are_forwarded() {
    let source = include_str!("../../../launcher/src/inspect/runner/cargo.rs");
    let list = between(source, "const VARIABLES", "];");
    let mut passing: Vec<&str> = list.split('"').skip(1).step_by(2).collect();
    let rows = between(RUST, "| From | Variables |", "\n\n");
    let mut listed: Vec<&str> = rows.split('`').skip(1).step_by(2).collect();
    listed.retain(|name| !name.ends_with('*'));
    passing.sort();
    listed.sort();
    assert_eq!(listed, passing);
}

#[test]
fn a_rust_test_finds_its_files_programs_and_libraries_and_its_writes_are_discarded() {
    let project = SampleProject::new("rust");
    // Build with a target directory outside the workspace, and link the programs dynamically
    // against the toolchain's libstd. The launcher must cope with both.
    let cargo = |args: &str| {
        let mut cargo = project.cargo(args);
        cargo
            .env("CARGO_TARGET_DIR", project.rig.path("built"))
            .env("RUSTFLAGS", "-Cprefer-dynamic");
        cargo
    };
    assert_prints(&mut cargo("build --package plugin"), 0, &[]);
    assert_prints(
        &mut cargo("test --test guest -- --include-ignored"),
        101,
        &["7 passed; 1 failed", "failing on purpose"],
    );
    assert!(!project.path("app/litter").exists() && !project.rig.path("built/tmp/litter").exists());
}

#[test]
fn cargo_run_keeps_the_users_directory_and_arguments() {
    let project = SampleProject::new("rust");
    let mut cargo = project.cargo("run --bin app -- -kernel");
    cargo.arg("a b").current_dir(project.path("shared"));
    assert_prints(
        &mut cargo,
        0,
        &[&format!(
            "in {}\nargument -kernel\nargument a b\n",
            project.path("shared").display()
        )],
    );
}

#[test]
fn cargo_run_is_detected_with_a_build_directory_outside_the_target_directory() {
    let project = SampleProject::new("rust");
    let mut cargo = project.cargo("run --bin app");
    assert_prints(
        cargo.env("CARGO_BUILD_BUILD_DIR", project.rig.path("built")),
        0,
        &["\nCARGO_PKG_NAME=app\n"],
    );
}

#[test]
fn a_doctest_has_the_settings_of_its_member() {
    let project = SampleProject::new("rust");
    project.write(".launcher-args", "-env=SETTING=of the workspace");
    project.write("app/.launcher-args", "-env=SETTING=of the member");
    let mut cargo = project.cargo("test --workspace");
    assert_prints(
        cargo.env("EXPECTED_SETTING", "of the member"),
        0,
        &["ok. 5 passed", "Doc-tests app", "ok. 1 passed"],
    );
    // Switch to edition 2021, in which rustdoc builds each doctest as a separate program instead of
    // merging them.
    project.write(
        "app/Cargo.toml",
        project.read("app/Cargo.toml").replace("2024", "2021"),
    );
    assert_prints(
        project
            .cargo("test --doc --package app")
            .env("EXPECTED_SETTING", "of the member"),
        0,
        &["ok. 1 passed"],
    );
}

#[test]
fn a_program_that_only_inherits_cargos_variables_gets_a_plain_guest() {
    let project = SampleProject::new("rust");
    project.write("app/.launcher-args", "-env=SETTING=on");
    let mut launcher = project.tool("launcher");
    launcher
        .env("CARGO_MANIFEST_DIR", project.path("app"))
        .env("CARGO_PKG_NAME", "app")
        .env("RUST_LOG", "debug");
    launcher
        .arg(probe(Arch::Amd64))
        .args(["exists", "app/data", "+", "env"]);
    assert_eq!(
        assert_prints(&mut launcher, 0, &[]),
        "no\nHOME=/\0TERM=linux\0PATH=/data\0"
    );
}

#[test]
fn without_9p_tests_still_have_their_workspace_and_its_programs() {
    let project = SampleProject::new("rust");
    let mut cargo = project.cargo("test --test guest -- --include-ignored reads program writes");
    assert_prints(cargo.env("QEMU_KERNEL", CLOUD), 0, &["ok. 5 passed"]);
}

#[test]
fn coverage_files_come_back_from_every_guest_and_every_process() {
    let project = SampleProject::new("rust");
    let cargo = |args: &str, file: &str| {
        let mut cargo = project.cargo(args);
        cargo
            .env("RUSTFLAGS", "-Cinstrument-coverage")
            .env("LLVM_PROFILE_FILE", project.rig.path(file));
        cargo
    };
    let mut nextest = cargo(
        "nextest run --test guest --run-ignored all fails program",
        "counts/run-%p-%m.profraw",
    );
    assert_prints(&mut nextest, 100, &["1 passed, 1 failed"]);
    assert_prints(
        &mut cargo("test --test guest its_package", "counts/plain"),
        0,
        &["1 passed"],
    );
    // Expect six coverage files. `cargo test` wrote `plain`, and each of five processes under
    // nextest wrote another: two processes listed tests, two ran a test, and one was started by a
    // test.
    let files = files_below(&project.rig.path("counts"));
    assert!(files.len() == 6 && files[0] == "plain", "{files:?}");
    for file in files {
        let counts = std::fs::read(project.rig.path("counts").join(&file)).unwrap();
        assert!(
            counts.starts_with(b"\x81rforpl\xff")
                && (file == "plain" || file.ends_with(".profraw")),
            "{file}"
        );
    }
}
