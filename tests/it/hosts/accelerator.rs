//! The choice between KVM and emulation. Wrapper scripts around QEMU simulate each kind of KVM.
//! `lab.rs` tests a real KVM.

use std::process::Command;

use super::fake_host::{FakeHost, KvmDevice};
use crate::rig::{Arch, CommandRunExt, TestRig, probe, small_kernel};

/// Simulates a working KVM, by rewriting QEMU's arguments to use emulation.
const WORKS: &str = r#"set -- "${@/#kvm/tcg}"; set -- "${@/#host/max}""#;
/// Simulates a KVM that stops the guest with an internal error.
const INTERPRETS: &str = "echo 'KVM internal error. Suberror: 1' >&2; exec sleep 600";
/// Simulates a KVM under which the guest uses CPU time and never finishes.
const SPINS: &str = "while :; do :; done";
/// Simulates a KVM that another hypervisor is using.
const IS_BUSY: &str = "echo 'qemu: failed to initialize kvm: Device or resource busy' >&2; exit 1";

/// Returns a test directory that contains a QEMU wrapper script, `./qemu`. When asked for KVM, the
/// wrapper appends a line to the file `tries` and runs the shell code `kvm`.
fn rig_with(kvm: &str) -> TestRig {
    let rig = TestRig::new();
    rig.write("tries", "");
    rig.write("kvm", kvm);
    let script = r#"#!/bin/bash
        case "$*" in *'-accel kvm'*) echo >>tries; . ./kvm;; esac
        exec qemu-system-x86_64 "$@""#;
    rig.script("qemu", script);
    rig
}

/// Returns how many times QEMU has been asked for KVM.
fn kvm_attempts(rig: &TestRig) -> usize {
    rig.read("tries").lines().count()
}

/// Returns a launcher command that runs on the simulated `host`, with the wrapper `./qemu` as its
/// QEMU. The guest runs the test program `probe` with `commands`.
fn probe_on_host(host: &FakeHost, rig: &TestRig, flags: &str, commands: &str) -> Command {
    let mut launcher = rig.launcher(&format!("-qemuBin ./qemu -report report {flags}"));
    launcher
        .arg(probe(Arch::Amd64))
        .args(commands.split(' '))
        .env("QEMU_KERNEL", small_kernel::bare_image())
        .env("LAUNCHER_CACHE", rig.path("cache"));
    host.running(&launcher)
}

/// Returns a host whose `/dev/kvm` is in the state `device`.
fn host_with(device: KvmDevice) -> FakeHost {
    FakeHost::default().with_kvm(device)
}

#[test]
fn a_broken_kvm_is_reported_once_and_tried_once() {
    let host = host_with(KvmDevice::Open);
    for symptom in [INTERPRETS, SPINS] {
        let rig = rig_with(symptom);
        let first = probe_on_host(&host, &rig, "", "print once").run();
        assert_eq!(first.says(0, &["KVM does not work here"]).out(), "once");
        assert_eq!(
            probe_on_host(&host, &rig, "", "print once").run().ok(),
            "once"
        );
        assert_eq!(kvm_attempts(&rig), 1);
        assert_eq!(rig.json("report")["accelerator"], "tcg");
    }
}

#[test]
fn a_working_kvm_is_used_and_its_snapshot_is_tied_to_the_host_cpu() {
    let rig = rig_with(WORKS);
    let has_booted_on = |model: &str| {
        let own = std::fs::read_to_string("/proc/cpuinfo").unwrap();
        rig.write("cpuinfo", format!("model name : {model}\n{own}"));
        let host = host_with(KvmDevice::Open).with_file("/proc/cpuinfo", "cpuinfo");
        assert_eq!(
            probe_on_host(&host, &rig, "", "print once").run().ok(),
            "once"
        );
        let report = rig.json("report");
        assert_eq!(report["accelerator"], "kvm");
        assert_eq!(report["start"], "warm");
        report["stages"].to_string().contains("snapshot")
    };
    assert!(has_booted_on("one"));
    assert!(!has_booted_on("one"));
    assert!(has_booted_on("another"));
}

#[test]
fn a_busy_host_does_not_fail_the_kvm_check() {
    // The wrapper sleeps before it starts QEMU. This imitates a saturated host, where wall-clock
    // time passes while QEMU gets no CPU time.
    let rig = rig_with(&format!("sleep 8; {WORKS}"));
    let ran = probe_on_host(&host_with(KvmDevice::Open), &rig, "-check", "").run();
    assert!(ran.ok().contains("works: a guest has run"), "{ran:?}");
}

#[test]
fn neither_a_bad_kernel_nor_a_transient_error_marks_kvm_as_broken() {
    let host = host_with(KvmDevice::Open);
    let rig = rig_with(IS_BUSY);
    rig.write("bad", xtask::fuzz::samples::kernel::vmlinux("6.1.0"));
    probe_on_host(&host, &rig, "-cold -kernel bad", "")
        .run()
        .says(255, &["Device or resource busy"]);
    assert_eq!(rig.json("report")["accelerator"], "tcg");

    rig.write("kvm", WORKS);
    for _ in 0..2 {
        let ran = probe_on_host(&host, &rig, "-cold -kernel bad", "").run();
        assert!(!ran.says(255, &[]).err().contains("KVM does not work"));
        assert_eq!(rig.json("report")["accelerator"], "kvm");
    }
}

#[test]
fn a_kvm_without_permission_is_reported_once_with_the_remedy() {
    let host = host_with(KvmDevice::Forbidden);
    let rig = rig_with(WORKS);
    let first = probe_on_host(&host, &rig, "", "print hi").run();
    first.says(0, &["no permission to open /dev/kvm", "usermod -aG kvm"]);
    assert_eq!(probe_on_host(&host, &rig, "", "print hi").run().ok(), "hi");
    assert_eq!(kvm_attempts(&rig), 0);
    let findings = probe_on_host(&host, &rig, "-check", "").run().ok();
    assert!(findings.contains("forbidden (") && findings.contains("usermod -aG kvm"));
}

#[test]
fn accel_kvm_never_emulates_and_says_why_and_what_to_do() {
    for (device, kvm, cause, remedy) in [
        (KvmDevice::Absent, WORKS, "has no /dev/kvm", "firmware"),
        (KvmDevice::Forbidden, WORKS, "no permission", "usermod"),
        (KvmDevice::Open, INTERPRETS, "only interprets", "nested"),
        (KvmDevice::Open, IS_BUSY, "resource busy", "hypervisor"),
    ] {
        let host = host_with(device);
        let rig = rig_with(kvm);
        let ran = probe_on_host(&host, &rig, "-accel kvm", "print ran").run();
        assert_eq!(ran.says(255, &["cannot use KVM", cause, remedy]).out(), "");
        let checked = probe_on_host(&host, &rig, "-accel kvm -check", "").run();
        assert!(checked.ends(1, &[]).out().contains(cause), "{checked:?}");
    }
    TestRig::new()
        .probe_on(Arch::Riscv64, "-accel kvm", "")
        .run()
        .says(255, &["cannot use KVM", "the guest is riscv64"]);
}

#[test]
fn accel_kvm_skips_the_kvm_check_and_adds_no_emulation_arguments() {
    let host = host_with(KvmDevice::Open);
    let rig = rig_with(WORKS);
    let line = probe_on_host(&host, &rig, "-cold -accel kvm", "read /proc/cmdline")
        .run()
        .ok();
    assert_eq!(kvm_attempts(&rig), 1);
    let names: Vec<&str> = line.split_whitespace().map(name_of).collect();
    assert_eq!(
        names,
        ["console", "sysinit.channel", "quiet", "loglevel", "panic"]
    );

    let emulated = rig.probe("", "read /proc/cmdline").run().ok();
    assert!(emulated.contains(" init_on_alloc=0"), "{emulated}");
}

fn name_of(argument: &str) -> &str {
    argument.split('=').next().unwrap()
}

#[test]
fn accel_tcg_never_touches_kvm_and_a_bad_value_is_refused() {
    let rig = rig_with(INTERPRETS);
    let flags = "-accel kvm -accel tcg -cold";
    let ran = probe_on_host(&host_with(KvmDevice::Open), &rig, flags, "print hi").run();
    assert_eq!(ran.ok(), "hi");
    assert_eq!(kvm_attempts(&rig), 0);
    rig.probe("-accel hvf", "")
        .run()
        .says(255, &["`hvf` is not auto, kvm or tcg"]);
}
