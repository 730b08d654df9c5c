//! Tests of how the launcher's behaviour depends on the version that QEMU reports.

use std::process::Command;

use crate::rig::{CommandRunExt, TestRig, small_kernel};

/// Returns a test directory with a QEMU wrapper script, which files in that directory control. When
/// asked for its version, the wrapper prints the content of `./version`, and logs the request in
/// `./asked`. If the directory `./crash` exists, the wrapper makes one boot die of a double fault.
fn rig_with_qemu(version: &str) -> TestRig {
    let rig = TestRig::new();
    let script = r#"#!/bin/bash
        case "$*" in
        --version) echo >> asked; echo "QEMU emulator version $(cat version)"; exit;;
        *-kernel*) if rmdir crash 2> /dev/null; then
            [[ "$*" =~ id=console,append=on,path=([^ ]*) ]]
            printf 'Oops: double fault: 0000\nKernel panic - not syncing\n' >> ${BASH_REMATCH[1]}
            exit
        fi;;
        esac
        exec qemu-system-x86_64 "$@""#;
    rig.script("qemu", script);
    rig.write("version", version);
    rig
}

fn launcher(rig: &TestRig, flags: &str) -> Command {
    let kernel = small_kernel::bare_image();
    let flags = format!(
        "-debug -nokvm -qemuBin ./qemu -kernel {} {flags}",
        kernel.display()
    );
    let mut launcher = rig.probe(&flags, "");
    launcher.env("LAUNCHER_CACHE", rig.path("cache"));
    launcher
}

#[test]
fn a_snapshot_that_hides_cmpxchg16b_is_not_restored_for_a_run_that_names_its_cpu() {
    let rig = rig_with_qemu("7.2.0");
    let saves_snapshot = |flags: &str| {
        let ran = launcher(&rig, flags).run();
        ran.ends(0, &["stage restore"])
            .err()
            .contains("stage snapshot")
    };
    assert!(saves_snapshot(""));
    rig.write("asked", "");
    assert!(!saves_snapshot(""));
    assert_eq!(rig.read("asked"), "", "a warm run asked for the version");
    assert!(saves_snapshot("-cpu max,-erms,-fsrm"));
}

#[test]
fn a_double_fault_is_not_retried_on_a_qemu_that_emulates_cmpxchg16b_correctly() {
    let rig = rig_with_qemu("8.0.0");
    rig.shell("mkdir crash");
    launcher(&rig, "-cold").run().ends(255, &["double fault"]);
}
