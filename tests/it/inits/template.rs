//! The project template for a new init, used outside the checkout as docs/init.md shows.

use std::process::Command;

use xtask::cross;
use xtask::workspace::{self, read, root};

use crate::docs::block;
use crate::rig::{Arch, COMMANDS, Rig, Run};

const PAGE: &str = "docs/init.md";
const GREETING: &str = "hello from PID 1\n";

/// Returns a shell that runs `script` with the launcher in `PATH`, and without any `RUSTFLAGS`.
fn shell(rig: &Rig, script: &str) -> Command {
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

#[test]
fn the_guide_shows_the_templates_program() {
    let program = std::fs::read_to_string(root().join("sysinit/template/src/main.rs")).unwrap();
    assert_eq!(block(PAGE, "sysinit::entry!"), program);
}

#[test]
fn cargo_run_boots_a_copy_of_the_template() {
    let rig = Rig::new();
    let ran = shell(&rig, &block(PAGE, "sysinit/template")).run();
    assert_eq!(ran.ends(0, &[]).out(), GREETING);
}

/// For a target that rustup has not installed, Debian's compiler builds `core` from source.
#[test]
#[ignore = "it builds the dependencies for each architecture"]
fn a_copy_of_the_template_builds_and_boots_for_each_architecture() {
    let rig = Rig::new();
    let copy = block(PAGE, "sysinit/template").replace("cargo run", "");
    shell(&rig, &copy).run().ends(0, &[]);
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
