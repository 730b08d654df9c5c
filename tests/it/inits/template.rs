//! The project template for a new init, used outside the checkout as docs/init.md shows.

use std::process::Command;

use xtask::cross;
use xtask::workspace::{self, read, root};

use super::sizes::assert_stated;
use crate::docs::block;
use crate::rig::{Arch, COMMANDS, CommandRunExt, TestRig};

const PAGE: &str = "docs/init.md";
const GREETING: &str = "hello from PID 1\n";

/// Returns a shell that runs `script` with the launcher in `PATH`, and without any `RUSTFLAGS`.
fn shell(rig: &TestRig, script: &str) -> Command {
    let mut shell = rig.launcher("").in_shell(&format!("set -e\n{script}"));
    workspace::prepend_to_path(&mut shell, &*COMMANDS).unwrap();
    shell
        .env("LAUNCHER_ARGS", "-nokvm")
        .env("CHECKOUT", root())
        .env_remove("QEMU_KERNEL")
        .env_remove("RUSTFLAGS")
        .env_remove("CARGO_ENCODED_RUSTFLAGS");
    shell
}

/// Copies the project template into the test's directory with the commands from docs/init.md,
/// leaving out their `cargo run`.
fn copy_template(rig: &TestRig) {
    let copy = block(PAGE, "sysinit/template").replace("cargo run", "");
    shell(rig, &copy).run().ends(0, &[]);
}

/// Runs `script` in this test's copy of the project template, asserts that the script succeeds, and
/// returns its stdout.
#[track_caller]
fn in_copy(rig: &TestRig, script: &str) -> String {
    let ran = shell(rig, &format!("cd myinit\n{script}")).run();
    ran.ends(0, &[]).out()
}

/// Returns the commands from docs/init.md that build an example in a copy of the project template,
/// adapted to the example `name`.
fn build_example(name: &str) -> String {
    block(PAGE, "examples/supervisor.rs").replace("supervisor", name)
}

#[test]
fn the_guide_shows_the_templates_program() {
    let program = std::fs::read_to_string(root().join("sysinit/template/src/main.rs")).unwrap();
    let shown = [block(PAGE, "sysinit::entry!"), block(PAGE, "#[test]")];
    assert_eq!(shown.join("\n"), program);
}

#[test]
fn a_copy_of_the_template_boots_runs_its_tests_and_builds_the_shipped_inits() {
    let rig = TestRig::new();
    let ran = shell(&rig, &block(PAGE, "sysinit/template")).run();
    assert_eq!(ran.ends(0, &[]).out(), GREETING);

    let printed = in_copy(&rig, "cargo test");
    assert!(printed.contains("proc_is_mounted ... ok"), "{printed}");

    for name in ["boot", "supervisor"] {
        in_copy(&rig, &build_example(name).replace(" --release", ""));
    }
    let usage = in_copy(&rig, "target/*/debug/myinit -h");
    assert!(usage.starts_with("usage: supervisor"), "{usage}");
}

#[test]
#[ignore = "it builds the dependencies for each feature; `cargo xtask soak slow` runs it"]
fn the_template_takes_each_feature_and_fails_with_a_failing_test() {
    let rig = TestRig::new();
    copy_template(&rig);
    in_copy(&rig, &block(PAGE, "cargo doc").replace(" --open", ""));
    in_copy(&rig, "test -f target/*/doc/sysinit/index.html");

    in_copy(&rig, &block(PAGE, r#"["alloc"]"#));
    let formatted = r#"sed -i 's/print(\(".*"\))/print(alloc::format!(\1))/' src/main.rs
        echo 'extern crate alloc;' >> src/main.rs"#;
    in_copy(&rig, formatted);
    assert_eq!(in_copy(&rig, "cargo run --release"), GREETING);

    in_copy(&rig, &block(PAGE, r#"["std"]"#));
    let on_a_thread = r#"s/alloc::format!(.*")/std::thread::spawn(|| &).join().unwrap()/"#;
    in_copy(&rig, &format!("sed -i '{on_a_thread}' src/main.rs"));
    assert!(rig.read("myinit/src/main.rs").contains("std::thread"));
    assert_eq!(in_copy(&rig, "cargo run"), GREETING);

    in_copy(
        &rig,
        "echo '#[test] fn fails() { panic!() }' >> src/main.rs",
    );
    let ran = shell(&rig, "cd myinit; cargo test").run();
    assert!(
        ran.ends(101, &[]).out().contains("1 passed; 1 failed"),
        "{ran:?}"
    );
}

#[test]
#[ignore = "it makes a release build; `cargo xtask soak slow` runs it"]
fn inits_from_the_template_have_the_stated_sizes() {
    let rig = TestRig::new();
    copy_template(&rig);
    let built = rig.path("myinit/target/x86_64-unknown-linux-gnu/release/myinit");
    in_copy(&rig, "cargo build --release");
    assert_stated(&built, "template", "In the template");
    for name in ["boot", "supervisor", "microvm"] {
        in_copy(&rig, &build_example(name));
        assert_stated(&built, name, "In the template");
    }
}

/// This test needs no rustup targets. If an architecture's target is not installed, the test uses
/// Debian's Rust compiler, which builds `core` from source.
#[test]
#[ignore = "it builds the dependencies for each architecture"]
fn a_copy_of_the_template_builds_and_boots_for_each_architecture() {
    let rig = TestRig::new();
    copy_template(&rig);
    let shown = block(PAGE, "--target aarch64");
    let (shown, _) = shown.split_once(" --target").unwrap();
    let words: Vec<&str> = shown.split(' ').skip(1).collect();
    for &arch in Arch::ALL {
        let target = cross::guest_target(arch).replace("musl", "gnu");
        let mut cargo = cross::cargo(&words, &target, "core", &[]).unwrap();
        cargo
            .current_dir(rig.path("myinit"))
            .env_remove("CARGO_ENCODED_RUSTFLAGS")
            .env_remove("CARGO_TARGET_DIR");
        let linker = cross::rust_lld().unwrap();
        workspace::prepend_to_path(&mut cargo, linker.parent().unwrap()).unwrap();
        read(&mut cargo).unwrap();
        let init = format!("myinit/target/{target}/release/myinit");
        let ran = rig.launcher("-nokvm -standalone").arg(init).run();
        assert_eq!(ran.ok(), GREETING, "{arch}");
    }
}
