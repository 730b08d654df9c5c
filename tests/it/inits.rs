//! Tests of the launcher's built-in init, the example inits, and custom inits that users write.

mod appliance;
mod boot;
mod boot_matrix;
mod boot_parameters;
mod modules;
mod processes;
mod raid_lvm;
mod references;
mod sizes;
mod template;
mod tini;
mod with_alloc;
mod word_size;

use std::fs;
use std::path::Path;

use xtask::workspace::{command, read};
use xtask::{debian, example, guests, init};

use crate::rig::{Arch, CommandOutput, CommandRunExt, TestRig, probe};

fn run_example(name: &str, arch: Arch) -> CommandOutput {
    let rig = TestRig::new();
    let mut launcher = rig.launcher("-nokvm");
    example::arguments(&mut launcher, name, arch).unwrap();
    launcher.run()
}

#[test]
fn the_committed_inits_are_fresh_and_within_their_budget() {
    init::check().unwrap();
    let docs = fs::read_to_string(xtask::workspace::root().join("docs/init.md")).unwrap();
    for &arch in Arch::ALL {
        let [stock, minimal] = [
            init::committed(arch),
            example::build("minimal", arch).unwrap(),
        ]
        .map(|path| fs::metadata(path).unwrap().len());
        assert!(
            stock <= 64 << 10 && minimal <= 8 << 10,
            "{arch}: {stock} and {minimal} bytes"
        );
        assert!(
            docs.contains(&format!("| {arch} | {:.1} KiB |", stock as f64 / 1024.0)),
            "docs/init.md should state {stock} bytes for {arch}"
        );
    }
}

#[test]
fn the_minimal_example_runs_on_each_architecture() {
    for &arch in Arch::ALL {
        assert_eq!(
            run_example("minimal", arch).ends(0, &[]).err(),
            "hello from PID 1\n"
        );
    }
}

#[test]
fn a_custom_init_sets_the_guest_up_and_runs_the_job() {
    let printed = run_example("custom", Arch::Arm64).ok();
    assert!(
        printed.starts_with("custom\ndummy0\nlo\n") && printed.contains(" /scratch tmpfs "),
        "{printed}"
    );
    let rig = TestRig::new();
    let custom = example::build("custom", Arch::Amd64).unwrap();
    let commands =
        "read /proc/sys/kernel/random/boot_id + env + readlink /proc/1/exe + cat + exit 3";
    let flags = format!("-init {}", custom.display());
    let first = rig.probe(&flags, commands).run_with(b"in");
    let second = rig.probe(&flags, commands).run_with(b"in");
    assert!(
        first
            .ends(3, &[])
            .out()
            .ends_with(&format!("SCRATCH=/scratch\0{}\nin", custom.display())),
        "{first:?}"
    );
    assert_ne!(first.stdout[..36], second.stdout[..36]);
    // Leave a mount below `/scratch`, so that the init's clean-up step for `/scratch` fails. That
    // failure must fail the whole run.
    let ran = rig
        .probe(&flags, "mount tmpfs none /scratch/busy size=1m")
        .run();
    ran.says(
        255,
        &[r#"step "clean-up": cannot unmount /scratch: EBUSY (16)"#],
    );
}

#[test]
fn a_custom_init_that_takes_no_job_fails_with_an_explanation() {
    let rig = TestRig::new();
    let minimal = example::build("minimal", Arch::Amd64).unwrap();
    rig.probe(&format!("-init {}", minimal.display()), "")
        .run()
        .says(255, &["before its init took the job", "sysinit::job::run"]);
    rig.probe_on(Arch::Arm64, &format!("-init {}", minimal.display()), "")
        .run()
        .says(255, &["it is for amd64"]);
}

#[test]
fn a_test_binary_is_its_own_pid_1() {
    let printed = run_example("test_binary", Arch::Amd64).ok();
    assert!(printed.contains("test result: ok. 2 passed"), "{printed}");
}

#[test]
fn an_initramfs_switches_to_its_root_file_system() {
    assert_eq!(run_example("switch_root", Arch::Riscv64).ok(), "hello\n");
}

#[test]
fn an_ebpf_program_is_loaded_and_run() {
    for &arch in Arch::ALL {
        assert_eq!(
            run_example("ebpf", arch).ok(),
            "the eBPF program counted 3 packets\n"
        );
    }
}

/// Runs the `endings` example at `init` with the argument `how`. Asserts the exit `status`, the
/// `message` on stderr, and that the clean-ups ran in reverse order.
fn assert_ending(init: &Path, how: &str, status: i32, message: &str) {
    let ran = TestRig::new()
        .launcher("-nokvm -standalone")
        .arg(init)
        .arg(how)
        .run();
    assert_eq!(
        ran.ends(status, &[message]).out(),
        if how.is_empty() || how == "clean-up" {
            "last step\nsecond\nfirst\n"
        } else {
            "second\nfirst\n"
        }
    );
    assert!(!ran.err().contains("Kernel panic"), "{ran:?}");
}

#[test]
fn every_ending_is_reported_after_the_clean_ups() {
    let init = |arch| example::build("endings", arch).unwrap();
    assert_ending(&init(Arch::Riscv64), "", 0, "");
    assert_ending(&init(Arch::Riscv64), "status", 7, "");
    assert_ending(
        &init(Arch::Riscv64),
        "error",
        255,
        r#"sysinit: step "work": cannot mount /mnt: ENODEV (19)"#,
    );
    assert_ending(
        &init(Arch::Riscv64),
        "clean-up",
        255,
        r#"step "clean-up": cannot tidy up: EBUSY (16)"#,
    );
    assert_ending(&init(Arch::Arm64), "panic", 101, "the answer is 42");
    for &arch in Arch::ALL {
        let message = r#"step "work": crashed with signal 11"#;
        assert_ending(&init(arch), "overflow", 255, message);
    }
}

#[test]
fn every_ending_is_reported_with_std_too() {
    let init = example::build_with_std(&["build"], "endings", Arch::Amd64).unwrap();
    assert_ending(
        &init,
        "any-error",
        255,
        r#"step "with std": invalid digit found in string"#,
    );
    assert_ending(&init, "panic", 101, "the answer is 42");
    assert_ending(&init, "exit", 9, "");
}

#[test]
fn an_init_that_is_not_pid_1_touches_nothing() {
    let rig = TestRig::new();
    let ran = rig
        .launcher("-nokvm")
        .arg(example::build("endings", Arch::Amd64).unwrap())
        .arg("reboot")
        .run();
    assert_eq!(ran.ends(1, &["runs only as PID 1"]).out(), "");
}

#[test]
fn a_standalone_init_is_binary_exact_on_each_transport() {
    let rig = TestRig::new();
    let init = guests::build("standalone", Arch::Amd64, &["-static"]).unwrap();
    let bookworm = debian::kernel("bookworm", Arch::Amd64).unwrap().image;
    let all: Vec<u8> = (0..=255).cycle().take(256 * 200).collect();
    let flags = [
        "-transport pci".into(),
        "-transport mmio".into(),
        "-transport isa".into(),
        format!("-kernel {}", bookworm.display()),
    ];
    for (flags, mark) in flags.iter().zip([
        "VIRTRUN_EXIT_CODE",
        "SYSINIT_EXIT_CODE",
        "INIT_RC",
        "GO_PIDONETEST_RC",
    ]) {
        let ran = rig
            .launcher(&format!("-nokvm -standalone -output file {flags}"))
            .arg(&init)
            .args([mark, "a \"b\"\\ c"])
            .run();
        assert_eq!(ran.status, 5, "{flags}");
        assert_eq!(
            ran.err(),
            "pid 1, nothing mounted, a \"b\"\\ c\n",
            "{flags}"
        );
        assert!(
            ran.stdout == all && fs::read(rig.path("file")).unwrap() == all,
            "{flags}"
        );
        fs::remove_file(rig.path("file")).unwrap();
    }
}

#[test]
fn a_standalone_init_that_does_not_report_is_a_failure() {
    let rig = TestRig::new();
    rig.probe_on(Arch::Riscv64, "-standalone", "poweroff")
        .run()
        .ends(255, &["ended without reporting"]);
    rig.probe_on(Arch::Riscv64, "-standalone", "exit 0")
        .run()
        .ends(255, &["ended without reporting", "Attempted to kill init"]);
    rig.probe_on(
        Arch::Riscv64,
        "-standalone -timeout 1s",
        "line + sleep 600000",
    )
    .run_with(b"typed\n")
    .ends(124, &["typed"]);
}

#[test]
fn a_prebuilt_image_boots_with_plain_qemu_as_the_docs_show() {
    let rig = TestRig::new();
    xtask::dist::images(&rig.dir()).unwrap();
    rig.copy(&probe(Arch::Amd64), "main");
    rig.copy(
        &debian::kernel("trixie", Arch::Amd64).unwrap().image,
        "vmlinuz",
    );
    let script = crate::docs::block("docs/init.md", "qemu-system-x86_64")
        .replace("-- one two", "unknown -- print one + exit 6");
    let printed = read(
        command("sh")
            .args(["-ec", &script])
            .current_dir(rig.dir())
            .stdin(std::process::Stdio::null()),
    )
    .unwrap();
    assert!(
        printed.contains("one\r\nVIRTRUN_EXIT_CODE: 6\r\n") && !printed.contains("panic"),
        "{printed}"
    );
}
