//! Tests of the launcher's tools for debugging a guest: `-shell`, `-gdb`, core dumps, `-check` and
//! `-report`.

use std::io::{BufRead, BufReader};

use serde_json::Value;
use xtask::guests;
use xtask::workspace::command;

use crate::rig::{
    Arch, CommandOutput, CommandRunExt, Pty, TestRig, free_port, probe, signal, wait_until,
};

#[test]
fn the_shell_has_job_control_and_follows_the_window_on_each_architecture() {
    for &arch in Arch::ALL {
        let rig = TestRig::new();
        let mut pty = Pty::new();
        let before = pty.mode();
        let mut child = pty.spawn(&rig.probe_on(arch, "-shell -env A=b", "print it-runs"));
        pty.expect(&format!(
            "to run the program: {} print it-runs",
            probe(arch).display()
        ));
        let mut step = |keys: &str, expected: &str| {
            pty.expect("# ");
            pty.type_keys(keys);
            pty.expect(expected);
        };
        step("/main print $A$((6*7)); ls /proc/1/exe\r", "b42");
        step("/main terminal + cat\r", "111 24x80");
        pty.type_keys("\x1a");
        pty.expect("Stopped");
        pty.resize(30, 100);
        pty.type_keys("until stty size | grep '30 100'; do :; done; fg\r");
        pty.expect("30 100\r\n");
        pty.expect("cat");
        pty.type_keys("one\r");
        pty.expect("one\r\none\r\n");
        pty.type_keys("\x03");
        pty.expect("# ");
        pty.type_keys("exit $?\r");
        assert_eq!(child.wait().unwrap().code(), Some(130));
        assert_eq!(pty.mode(), before);
    }
}

/// Runs the launcher with `-shell` on a pseudo-terminal, calls `end` to end the session, and
/// asserts that the terminal's mode is restored. `end` receives the launcher's PID and the
/// terminal.
fn assert_terminal_is_restored(end: impl FnOnce(i32, &mut Pty)) {
    let rig = TestRig::new();
    let mut pty = Pty::new();
    let before = pty.mode();
    let mut child = pty.spawn(&rig.probe("-shell", ""));
    pty.expect("# ");
    assert_ne!(pty.mode(), before);
    end(child.id() as i32, &mut pty);
    assert!(!child.wait().unwrap().success());
    wait_until("the terminal's mode", || pty.mode() == before);
}

#[test]
fn the_terminal_is_restored_on_every_way_out_of_the_shell() {
    assert_terminal_is_restored(|launcher, _| signal(launcher, 15));
    assert_terminal_is_restored(|launcher, _| signal(launcher, 9));
    assert_terminal_is_restored(|_, pty| pty.type_keys("/main poweroff\r"));
}

#[test]
fn the_shell_needs_no_program_and_is_the_hosts_under_host_root() {
    let rig = TestRig::new();
    assert_eq!(
        rig.launcher("-nokvm -shell -hostRoot")
            .env("SHELL", "/bin/bash")
            .run_with(b"echo ${BASH_VERSION:+bash}")
            .ok(),
        "bash\n"
    );
}

#[test]
fn gdb_stops_the_program_with_the_command_that_is_printed() {
    let rig = TestRig::new();
    let port = free_port();
    let program = guests::build("hello", Arch::Amd64, &["-g"]).unwrap();
    let mut child = rig
        .launcher(&format!("-nokvm -gdb {port} -timeout 1ms"))
        .arg(program)
        .env("LAUNCHER_DEADLINE", "1s")
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(child.stderr.take().unwrap())
        .lines()
        .map(Result::unwrap);
    let gdb = lines
        .find_map(|line| Some(line.strip_prefix("launcher: gdb ")?.to_owned()))
        .unwrap();
    let script = format!(
        "gdb -batch {gdb} -ex 'hbreak main' -ex continue -ex backtrace -ex delete -ex detach"
    );
    let debugged = command("sh").args(["-c", &script]).run();
    assert!(debugged.out().contains("#0  main () at"), "{debugged:?}");
    assert_eq!(CommandOutput::from(child).ok(), "hello\n");
}

#[test]
fn a_core_dump_comes_back_if_the_limit_allows_one() {
    let rig = TestRig::new();
    rig.probe("", "segv")
        .in_shell(r#"ulimit -Sc 0; exec "$@""#)
        .run()
        .says(139, &["SIGSEGV"]);
    assert_eq!(rig.dir().read_dir().unwrap().count(), 0);
    let ran = rig
        .probe("", "segv")
        .in_shell(r#"ulimit -Sc unlimited; exec "$@""#)
        .run();
    let core = ran.says(139, &[]).err_after("core dump is ");
    let debugged = command("gdb")
        .args(["-batch", "-ex", "backtrace"])
        .arg(probe(Arch::Amd64))
        .arg(core)
        .run();
    assert!(
        debugged.out().contains("SIGSEGV") && debugged.out().contains("main ()"),
        "{debugged:?}"
    );
}

#[test]
fn a_timeout_asks_for_stack_traces_before_it_kills() {
    let rig = TestRig::new();
    assert_eq!(
        rig.probe("-timeout 3s", "trap 3 + sleep 600000")
            .run()
            .says(124, &["-timeout 3s"])
            .out(),
        "got 03\n"
    );
    rig.probe("-timeout 1s", "ignore 3 + sleep 600000")
        .run()
        .says(124, &["-timeout 1s"]);
}

#[test]
fn check_explains_the_machine_and_each_setting() {
    let rig = TestRig::new();
    rig.write(".launcher-args", "# more\n-memory 1G\n");
    let text = rig
        .launcher("-check -smp 2")
        .env("LAUNCHER_ARGS", "-env TOKEN=secret")
        .run()
        .ok();
    let wanted = [
        "qemu-system-riscv64 (QEMU emulator version",
        "KVM\n  state",
        "for amd64",
        "virtio_console",
        "launcher-v1-",
    ];
    let sources = [
        "(QEMU_KERNEL)",
        "TOKEN=... (LAUNCHER_ARGS)",
        "1G (.launcher-args:2)",
        "2 (command line)",
    ];
    assert!(
        wanted
            .iter()
            .chain(&sources)
            .all(|part| text.contains(part))
            && !text.contains("PROBLEM"),
        "{text}"
    );
    let ran = rig
        .launcher("-check -kernel lost")
        .env("PATH", "/lost")
        .run();
    assert!(
        ran.status == 1
            && ["qemu-system-misc", "pass -kernel debian:trixie"]
                .iter()
                .all(|remedy| ran.out().contains(remedy)),
        "{ran:?}"
    );
}

#[test]
fn the_report_records_each_outcome() {
    let rig = TestRig::new();
    let report = |flags: &str, commands: &str| {
        let status = rig
            .probe(&format!("-report r.json {flags}"), commands)
            .run()
            .status;
        let report: Value = serde_json::from_str(&rig.read("r.json")).unwrap();
        assert!(
            report["version"] == 1
                && report["status"] == status
                && report["architecture"] == "amd64",
            "{report}"
        );
        report
    };
    let exited = report("", "exit 3");
    assert!(
        exited["outcome"] == "exited"
            && exited["accelerator"] == "tcg"
            && exited["start"] == "warm",
        "{exited}"
    );
    assert_eq!(
        rig.probe("", "uname").run().ok(),
        format!("x86_64 {}\n", exited["kernel_release"].as_str().unwrap())
    );
    assert!(
        exited["stages"]
            .as_array()
            .unwrap()
            .iter()
            .any(|stage| stage["name"] == "restore" && stage["seconds"].is_f64())
    );
    assert_eq!(report("", "raise 15")["signal"], 15);
    assert_eq!(report("-timeout 1ms", "sleep 600000")["outcome"], "timeout");
    assert!(
        report("-kernel lost", "")["error"]
            .as_str()
            .unwrap()
            .contains("lost")
    );
    assert_eq!(
        rig.probe("-report lost/r.json", "print ran")
            .run()
            .says(255, &["lost/r.json"])
            .out(),
        ""
    );
}
