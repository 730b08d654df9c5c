//! Tests of how the launcher handles Ctrl-Z, and signals that are sent to its whole process group.

use std::io::Write;
use std::os::unix::process::CommandExt;
use std::process::{Child, Stdio};
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process_group};

use crate::rig::{
    CommandOutput, CommandRunExt, Pty, TestRig, WARM_AND_COLD, await_text, signal, wait_until,
};

pub fn is_stopped(child: &Child) -> bool {
    std::fs::read_to_string(format!("/proc/{}/stat", child.id()))
        .unwrap()
        .contains(") T ")
}

pub fn signal_group(child: &Child, number: i32) {
    kill_process_group(
        Pid::from_child(child),
        Signal::from_named_raw(number).unwrap(),
    )
    .unwrap();
}

/// Starts the launcher in a new process group, and waits until the test program in the guest prints
/// `ready`.
fn ready_in_own_group(rig: &TestRig, flags: &str, commands: &str) -> Child {
    let mut launcher = rig
        .probe(flags, commands)
        .in_shell(r#"exec env --default-signal "$@""#);
    let mut child = launcher
        .process_group(0)
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
    await_text(&mut child, "ready");
    child
}

#[test]
fn ctrl_z_stops_the_program_and_fg_continues_it() {
    let program = "echo ready; i=0; while [ $i -lt 10 ]; do i=$((i + 1)); sleep 0.1; echo $i > count; done; echo done";
    let session = r#"set -m; "$@"; echo "stopped $?"; read _; fg > /dev/null; echo "ended $?""#;
    for start in WARM_AND_COLD {
        let rig = TestRig::new();
        let mut pty = Pty::new();
        let usual = pty.mode();
        let mut launcher = rig.launcher(&format!(
            "-nokvm {start} -share .:rw -addFile /bin/sleep sh -c"
        ));
        launcher.arg(format!("{program}; read _"));
        let child = pty.spawn(
            &launcher
                .in_shell(session)
                .in_shell(r#"exec env --default-signal "$@""#),
        );
        pty.expect("ready");
        let raw = pty.mode();
        pty.type_keys("\x1a");
        pty.expect("stopped 148");
        assert_eq!(pty.mode(), usual);

        let count = || std::fs::read(rig.path("count")).ok();
        let before = count();
        std::thread::sleep(Duration::from_millis(1500));
        assert_eq!(count(), before);
        pty.type_keys("\n");
        pty.expect("done");
        assert_eq!(pty.mode(), raw);
        pty.type_keys("\r");
        pty.expect("ended 0");
        assert_eq!((CommandOutput::from(child).status, pty.mode()), (0, usual));
    }
}

#[test]
fn a_timeout_waits_while_the_program_is_stopped() {
    let rig = TestRig::new();
    let mut child = ready_in_own_group(&rig, "-timeout 4s", "print ready + line");
    signal_group(&child, 20);
    wait_until("the stop", || is_stopped(&child));
    std::thread::sleep(Duration::from_secs(5));
    signal_group(&child, 18);
    child.stdin.take().unwrap().write_all(b"on\n").unwrap();
    assert_eq!(CommandOutput::from(child).ok(), "on\n");
}

#[test]
fn a_program_may_handle_sigtstp_and_then_stop_or_keep_running() {
    let rig = TestRig::new();
    let mut child = ready_in_own_group(&rig, "", "polite + print ready + cat");
    signal_group(&child, 20);
    await_text(&mut child, "leaving\n");
    wait_until("the stop", || is_stopped(&child));
    signal_group(&child, 18);
    assert_eq!(CommandOutput::from(child).ok(), "back\n");

    let mut child = ready_in_own_group(&rig, "", "note 20 + print ready + cat");
    signal_group(&child, 20);
    await_text(&mut child, "saw 20\n");
    assert_eq!(CommandOutput::from(child).ok(), "");
}

#[test]
fn a_signal_from_the_timeout_command_reaches_the_programs_children() {
    for start in WARM_AND_COLD {
        let rig = TestRig::new();
        let mut launcher = rig.launcher(&format!("-nokvm {start} -addFile /bin/sleep sh -c"));
        launcher.arg("trap 'echo once' INT; (echo ready; exec sleep 600); echo end");
        let script = r#"exec env --default-signal timeout --preserve-status -s INT 600 "$@""#;
        let mut child = launcher.in_shell(script).spawn().unwrap();
        await_text(&mut child, "ready\n");
        // Send SIGALRM (14), which makes the `timeout` command act as if its time had run out.
        signal(child.id() as i32, 14);
        assert_eq!(CommandOutput::from(child).ok(), "once\nend\n");
    }
}

#[test]
fn a_signal_to_the_launcher_alone_spares_the_children_and_none_arrives_twice() {
    let rig = TestRig::new();
    let mut child = ready_in_own_group(&rig, "", "note 10 + note 12 + fork + print ready + cat");
    signal(child.id() as i32, 10);
    await_text(&mut child, "saw 10\n");
    signal_group(&child, 12);
    await_text(&mut child, "saw 12\nsaw 12\n");
    assert_eq!(CommandOutput::from(child).ok(), "child 0\n");

    let own = rig
        .probe("", "note 10 + signal-group 10 + sleep 300 + setsid")
        .run();
    assert_eq!(own.ok(), "saw 10\n");
}
