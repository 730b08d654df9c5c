//! Building the `sysinit` library for a 32-bit target fails with one clear error.

use std::process::Command;

use xtask::cross;
use xtask::workspace::{command, root};

use crate::rig::{CommandRunExt, TestRig};

/// Runs `build`, and asserts that its only error says that 32-bit targets are unsupported.
fn assert_single_error(build: &mut Command) {
    let ran = build.run();
    let stderr = ran.err();
    let is_summary = |line: &str| line.contains("due to 1 previous error");
    let errors = stderr
        .lines()
        .filter(|line| line.starts_with("error") && !is_summary(line));
    assert_eq!(
        Vec::from_iter(errors),
        ["error: sysinit does not support 32-bit targets: build for x86_64, aarch64 or riscv64"],
        "{ran:?}"
    );
}

/// Simulates a 32-bit target by setting `target_pointer_width` by hand, which avoids building
/// `core` for a real one. rustc gets none of the crate's dependencies, so if any module of the
/// library were still compiled, its unresolved imports would add errors and fail the test.
#[test]
fn a_simulated_32_bit_build_stops_with_one_message() {
    let rig = TestRig::new();
    let mut rustc = command("rustc");
    rustc
        .args(["--edition=2024", "--crate-type=lib", "--emit=metadata"])
        .arg("--allow=explicit_builtin_cfgs_in_flags")
        .args([
            "--cfg=target_pointer_width=\"32\"",
            "--cfg=feature=\"harness\"",
        ])
        .arg("--out-dir")
        .arg(rig.dir())
        .arg(root().join("sysinit/src/lib.rs"));
    assert_single_error(&mut rustc);
}

#[test]
#[ignore = "it builds `core` afresh; `cargo xtask soak slow` runs it"]
fn a_real_32_bit_build_stops_with_one_message() {
    let check = ["check", "--package=sysinit", "--features=harness"];
    let target = "armv7-unknown-linux-musleabihf";
    assert_single_error(&mut cross::cargo(&check, target, "core,alloc", &[]).unwrap());
}
