//! RHEL's QEMU, which is installed outside `PATH` and is built without 9p.

use xtask::workspace::which;

use super::fake_host::FakeHost;
use crate::rig::{CommandOutput, CommandRunExt, TestRig, WARM_AND_COLD};

/// A wrapper that makes the QEMU at `$real` look like a build without 9p.
const QEMU_KVM: &str = r#"#!/bin/bash
    case "$*" in
    *'-device help'*) "$real" "$@" | grep -v 9p; exit;;
    *fsdev*|*9p*) echo 'qemu-kvm: -fsdev: There is no option group fsdev' >&2; exit 1;;
    esac
    exec "$real" "$@"
"#;

/// Runs the launcher on a simulated host whose only QEMU is [`QEMU_KVM`], at
/// `/usr/libexec/qemu-kvm`. The guest runs the test program `probe` with `commands`.
fn on_rhel(rig: &TestRig, flags: &str, commands: &str) -> CommandOutput {
    let real = which("qemu-system-x86_64").unwrap();
    let script = QEMU_KVM.replace("$real", real.to_str().unwrap());
    let script = rig.script("qemu-kvm", script);
    let install = format!("cp '{}' .", script.display());
    let rhel = FakeHost::default()
        .with_directory("/usr/libexec", &install)
        .with_only("grep");
    rhel.running(&rig.probe(flags, commands)).run()
}

#[test]
fn the_working_directory_is_copied_and_outputs_come_back() {
    for start in WARM_AND_COLD {
        let rig = TestRig::new();
        rig.write("project/data/in", "shown");
        let flags = format!("{start} -workdir project -output project/out");
        let ran = on_rhel(
            &rig,
            &flags,
            "read data/in + write out back + write litter x",
        );
        assert_eq!(ran.ok(), "shown");
        assert_eq!(rig.read("project/out"), "back");
        assert!(!rig.path("project/litter").exists());
    }
}

#[test]
fn flags_that_need_9p_are_refused_and_check_explains_why() {
    let rig = TestRig::new();
    for flags in ["-hostRoot", "-share .:rw"] {
        on_rhel(&rig, flags, "").says(255, &["/usr/libexec/qemu-kvm, is built without 9p"]);
    }
    let findings = on_rhel(&rig, "-check", "").ok();
    assert!(
        findings.contains("/usr/libexec/qemu-kvm (QEMU"),
        "{findings}"
    );
    assert!(findings.contains("built without 9p"), "{findings}");
}
