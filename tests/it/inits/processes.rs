//! The `supervisor` and `microvm` examples, and the ways in which an init can shut down.

use std::fs;

use xtask::example;
use xtask::showcase::{microvm, supervisor};

use crate::docs::block;
use crate::rig::{Arch, CommandOutput, CommandRunExt, TestRig, probe};

const PAGE: &str = "docs/init-processes.md";

#[test]
fn the_supervisor_and_the_microvm_are_small_and_have_no_unsafe() {
    for (name, kibibytes) in [("supervisor", 48), ("microvm", 44)] {
        for &arch in Arch::ALL {
            let size = fs::metadata(example::build(name, arch).unwrap())
                .unwrap()
                .len();
            assert!(size <= kibibytes << 10, "{name} for {arch}: {size} bytes");
        }
        let source = xtask::workspace::root().join(format!("sysinit/examples/{name}.rs"));
        assert!(!fs::read_to_string(source).unwrap().contains("unsafe"));
    }
}

#[test]
fn the_supervisor_is_a_guests_init() {
    let rig = TestRig::new();
    supervisor::show_in_guest(rig.launcher("-nokvm"), Arch::Riscv64).unwrap();
}

#[test]
fn the_supervisor_is_a_namespaces_init() {
    let rig = TestRig::new();
    supervisor::show_in_namespace(rig.launcher("-nokvm"), Arch::Amd64).unwrap();
}

/// Runs the `supervisor` example in a guest with `arguments`. The test program `probe` is in the
/// guest's `PATH`, so that `arguments` can name it as the program to supervise.
fn supervise(flags: &str, arguments: &str) -> CommandOutput {
    let rig = TestRig::new();
    let mut launcher = rig.launcher(&format!("-nokvm {flags} -addFile"));
    launcher.arg(probe(Arch::Amd64));
    launcher.arg(example::build("supervisor", Arch::Amd64).unwrap());
    launcher.args(arguments.split_whitespace()).run()
}

#[test]
fn the_supervisor_exits_with_the_programs_status_and_prints_nothing() {
    for (flags, parent) in [("-pidOne", true), ("", false)] {
        let ran = supervise(flags, "-- probe orphans 3 + ids + exit 9");
        assert_eq!(ran.ends(9, &[]).err(), "");
        assert_eq!(ran.out().ends_with(" 1 0\n"), parent, "{ran:?}");
    }
}

#[test]
fn the_supervisor_reports_a_bad_argument_and_a_missing_program() {
    supervise("-pidOne", "--grace soon probe").ends(2, &["the number soon", "usage:"]);
    supervise("-pidOne", "--restarts 9 absent").ends(127, &["cannot execute absent: ENOENT"]);
}

#[test]
fn the_pages_supervisor_restarts_as_shown() {
    let example = block(PAGE, "$ supervisor");
    let (command, shown) = example.split_once('\n').unwrap();
    let rig = TestRig::new();
    let mut launcher = rig.launcher("-nokvm -pidOne -addFile /bin/false");
    launcher.arg(example::build("supervisor", Arch::Amd64).unwrap());
    let ran = launcher.args(command.split_whitespace().skip(2)).run();
    assert_eq!(ran.ends(1, &[]).err(), shown);
}

#[test]
fn the_microvm_runs_the_workload_that_the_page_describes() {
    assert_eq!(block(PAGE, "program workload"), microvm::DESCRIPTION);
    let rig = TestRig::new();
    microvm::show_with(rig.launcher("-nokvm"), Arch::Riscv64).unwrap();
}

#[test]
#[ignore = "it boots four guests; `cargo xtask soak slow` runs it"]
fn the_microvm_reports_a_signal_and_a_bad_description() {
    for (description, status, answer) in [
        ("program /data/workload\nargument crash", 137, "killed 9"),
        ("colour red", 255, "failed cannot recognize the key colour"),
        ("user 1", 255, "failed cannot find a program"),
        (
            "program absent",
            255,
            "failed cannot execute absent: ENOENT",
        ),
    ] {
        let rig = TestRig::new();
        let mut launcher = rig.launcher("-nokvm");
        microvm::arguments(&mut launcher, Arch::Riscv64, description).unwrap();
        launcher
            .run()
            .ends(status, &[&format!("the host was told: {answer}")]);
    }
}

#[test]
#[ignore = "it boots nine guests; `cargo xtask soak slow` runs it"]
fn the_supervisor_and_the_microvm_work_on_each_architecture() {
    let rig = TestRig::new();
    for &arch in Arch::ALL {
        supervisor::show_in_guest(rig.launcher("-nokvm"), arch).unwrap();
        supervisor::show_in_namespace(rig.launcher("-nokvm"), arch).unwrap();
        microvm::show_with(rig.launcher("-nokvm"), arch).unwrap();
    }
}

/// This test runs the init as PID 1 of a whole guest. In a PID namespace, a halt could not be told
/// from a power-off.
#[test]
fn an_init_halts_the_machine_without_an_exit_line() {
    let rig = TestRig::new();
    let mut launcher = rig.launcher("-nokvm -kernelLog log -standalone");
    launcher.arg(example::build("endings", Arch::Riscv64).unwrap());
    let ran = launcher.arg("halt").run();
    assert_eq!(ran.ends(255, &[]).out(), "last step\nsecond\nfirst\n");
    let log = rig.read("log");
    assert!(
        log.contains("System halted") && !log.contains("EXIT_CODE"),
        "{log}"
    );
}
