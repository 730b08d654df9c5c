//! Warnings that the kernel logs while a program runs, and `-strict`.

use serde_json::Value;
use sysinit_launcher::{Accelerator, ErrorKind, Guest};
use xtask::build::module;
use xtask::fuzz::samples::compressed;
use xtask::{guests, workspace};

use crate::rig::{Arch, CommandOutput, CommandRunExt, TestRig, WARM_AND_COLD, probe, small_kernel};

const WARNING: &str = "<4>WARNING: CPU: 0 PID: 1 at x.c:1";

/// Runs a guest in which the test program `probe` writes each of `lines` to `/dev/kmsg`, and then
/// runs `commands`.
fn logging(rig: &TestRig, flags: &str, lines: &[&str], commands: &str) -> CommandOutput {
    let mut launcher = rig.probe(&format!("-report report {flags}"), "");
    for line in lines {
        launcher.args(["write", "/dev/kmsg", &format!("{line}\n"), "+"]);
    }
    launcher.args(commands.split(' ')).run()
}

/// Returns the value of `field` for each kernel warning in the JSON file that the last run wrote
/// with `-report`.
fn reported(rig: &TestRig, field: &str) -> Vec<String> {
    let report = rig.json("report");
    let warnings = report["kernel_warnings"].as_array().unwrap();
    let text = |warning: &Value| warning[field].as_str().unwrap().to_owned();
    warnings.iter().map(text).collect()
}

/// Runs the test program `probe` with `commands`, in a guest that has the kernel module built from
/// `tests/guest/trouble.c`. That module causes real kernel warnings.
fn with_trouble(rig: &TestRig, flags: &str, commands: &str) -> CommandOutput {
    let trouble = module::trouble().unwrap();
    let flags = format!(
        "{flags} -report report -kernel {} -addModule {}",
        trouble.kernel.image.display(),
        trouble.module.display()
    );
    rig.probe(&flags, commands).run()
}

#[test]
fn a_real_warn_on_is_shown_with_its_trace_and_fails_only_a_strict_run() {
    let rig = TestRig::new();
    let trace = ["WARNING: CPU", "trouble_warns", "Call Trace:", "end trace"];
    for start in WARM_AND_COLD {
        let ran = with_trouble(&rig, start, "print hi");
        assert_eq!(ran.says(0, &trace).out(), "hi");
        assert!(!ran.err().contains("taints kernel"), "{ran:?}");
        assert_eq!(reported(&rig, "kind"), ["warning"]);
        assert!(reported(&rig, "text")[0].contains("do_one_initcall"));
    }
    let strict = with_trouble(&rig, "-strict", "print hi");
    assert_eq!(strict.says(255, &["trouble_warns", "-strict"]).out(), "hi");
    assert_eq!(reported(&rig, "kind"), ["warning"]);
}

#[test]
fn a_warning_from_before_the_snapshot_is_shown_by_each_run() {
    // With a custom init from `-init`, the modules that `-addModule` names are loaded during the
    // boot. The module's warning is therefore logged before the snapshot is saved.
    let init = workspace::root().join("tests/release/ad61696/inits/custom-amd64");
    let rig = TestRig::new();
    for _ in 0..2 {
        with_trouble(&rig, &format!("-strict -init {}", init.display()), "")
            .says(255, &["trouble_warns", "-strict"]);
        assert_eq!(rig.json("report")["start"], "warm");
    }
}

#[test]
fn a_real_hung_task_and_a_real_rcu_stall_are_shown_with_their_traces() {
    let rig = TestRig::new();
    let commands = "write /proc/sys/kernel/hung_task_timeout_secs 1 \
        + write /proc/sys/kernel/hung_task_warnings 1 \
        + write /sys/module/trouble/parameters/cause hang \
        + write /sys/module/rcupdate/parameters/rcu_cpu_stall_timeout 3 \
        + write /sys/module/trouble/parameters/cause stall";
    with_trouble(&rig, "", commands).says(0, &["blocked for more than", "stall"]);
    assert_eq!(
        reported(&rig, "kind"),
        ["warning", "hung_task", "rcu_stall"]
    );
    let texts = reported(&rig, "text");
    assert!(texts[1].contains("[trouble]"), "{texts:#?}");
    assert!(texts[2].contains("[trouble]"), "{texts:#?}");
}

#[test]
fn each_sanitizer_is_classified_and_ordinary_messages_stay_hidden() {
    let rule = format!("<3>{}", "=".repeat(66));
    let lines = [
        "<4>an ordinary complaint",
        "<3>BUG: KASAN: slab-use-after-free in a+0x1/0x2",
        "<3> trace of the first",
        &rule,
        "<3>an ordinary error",
        "<3>UBSAN: shift-out-of-bounds in b.c:1:2",
        "<4> trace of the second",
        &rule,
        "<4>WARNING: possible circular locking dependency detected",
        "<4>stack backtrace:",
        "<4> trace of the third",
        "<4> </TASK>",
        "<6>an ordinary remark",
    ];
    let rig = TestRig::new();
    for start in WARM_AND_COLD {
        let ran = logging(&rig, start, &lines, "exit 0");
        ran.says(0, &["of the first", "of the second", "of the third"]);
        assert!(!ran.err().contains("ordinary"), "{ran:?}");
        assert_eq!(reported(&rig, "kind"), ["kasan", "ubsan", "lockdep"]);
    }
}

#[test]
fn the_last_warning_is_not_lost_on_any_architecture() {
    for &arch in Arch::ALL {
        let rig = TestRig::new();
        let mut launcher = rig.probe_on(arch, "-strict", "write /dev/kmsg");
        let ran = launcher.arg(format!("{WARNING}\n")).run();
        ran.says(255, &["at x.c:1", "-strict"]);
    }
}

#[test]
fn strict_leaves_a_clean_pass_and_a_failure_as_they_are() {
    let rig = TestRig::new();
    assert_eq!(logging(&rig, "-strict", &[], "print hi").ok(), "hi");
    assert!(reported(&rig, "kind").is_empty());
    logging(&rig, "-strict", &[WARNING], "exit 3").says(3, &["at x.c:1"]);
    assert_eq!(reported(&rig, "title"), [&WARNING[3..]]);
}

#[test]
fn kernel_warnings_are_shown_for_a_standalone_init() {
    let init = xtask::guests::build("warning_init", Arch::Amd64, &["-static"]).unwrap();
    let rig = TestRig::new();
    let mut launcher = rig.launcher("-nokvm -strict -standalone -report report");
    let ran = launcher.arg(init).run();
    ran.ends(255, &["at x.c:1", "its own words", "-strict"]);
    assert!(!ran.err().contains("ordinary"), "{ran:?}");
    assert_eq!(reported(&rig, "kind"), ["warning"]);
}

#[test]
fn the_library_returns_kernel_warnings() {
    let mut guest = Guest::new(probe(Arch::Amd64));
    guest
        .args(["write", "/dev/kmsg", &format!("{WARNING}\n")])
        .kernel("debian:trixie")
        .qemu(workspace::which("qemu-system-x86_64").unwrap())
        .cache(workspace::cache())
        .accel(Accelerator::Tcg);
    let outcome = guest.output().unwrap().outcome;
    let warnings: Vec<String> = outcome.kernel_warnings().collect();
    assert!(outcome.success() && warnings.len() == 1 && warnings[0].contains("x.c:1"));
    let error = guest.strict(true).output().unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Guest);
}

#[test]
fn an_oops_is_shown_without_a_flag() {
    let image = small_kernel::image();
    let program = guests::build("oops", Arch::Amd64, &["-static"]).unwrap();
    let modules = image
        .with_file_name("lib/modules")
        .read_dir()
        .unwrap()
        .next()
        .unwrap()
        .unwrap()
        .path();
    let module = compressed::by(
        "xz -d",
        &std::fs::read(modules.join("dummy.ko.xz")).unwrap(),
    )
    .unwrap();
    let ran = TestRig::new()
        .launcher("-nokvm -kernel")
        .arg(image)
        .arg(program)
        .run_with(&module);
    ran.says(
        0,
        &[
            "the kernel reported a problem",
            "NULL pointer dereference, address: 0000000000000008",
            "Oops",
        ],
    );
}
