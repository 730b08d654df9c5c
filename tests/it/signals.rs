//! Signals that are sent to the launcher, and the state in which they leave the terminal.

use std::process::{Child, Command};

use crate::rig::{CommandOutput, CommandRunExt, Pty, TestRig, await_text, signal, wait_until};

const WAIT: &str = "print ready + sleep 600000";

/// Returns `command` with every signal reset to its default action. The test runner may have been
/// started with signals ignored, and the launcher would keep ignoring them.
fn with_default_signals(command: Command) -> Command {
    command.in_shell(r#"exec env --default-signal "$@""#)
}

/// Starts `command`, and waits until it prints `ready`.
fn spawn_until_ready(command: Command) -> Child {
    let mut child = with_default_signals(command).spawn().unwrap();
    await_text(&mut child, "ready");
    child
}

#[test]
fn signals_reach_the_programs_handlers() {
    let rig = TestRig::new();
    for number in [1, 2, 3, 10, 12, 14, 15] {
        let child = spawn_until_ready(rig.probe("", &format!("trap {number} + {WAIT}")));
        signal(child.id() as i32, number);
        assert_eq!(
            CommandOutput::from(child).says(7, &[]).out(),
            format!("got {number:02}\n")
        );
    }
}

#[test]
fn a_program_that_outlives_a_signal_loses_nothing_to_a_late_reader() {
    let rig = TestRig::new();
    let mut command = with_default_signals(
        rig.probe("", "ignore 15 + print ready + cat + noise 1 500000 1 4096"),
    );
    let mut child = command.stdin(std::process::Stdio::piped()).spawn().unwrap();
    await_text(&mut child, "ready");
    let qemu = rig.qemu();
    signal(child.id() as i32, 15);
    drop(child.stdin.take());
    wait_until("the guest to end", || {
        rig.processes().iter().all(|(pid, _)| *pid != qemu)
    });
    // Wait before reading the output, to check that none of it is lost. The launcher gives up on a
    // slow reader only if a signal has killed the program, and this program ignored the signal.
    std::thread::sleep(std::time::Duration::from_secs(3));
    let ran = CommandOutput::from(child);
    assert_eq!(ran.status, 0, "{}", ran.err());
    assert_eq!(ran.stdout.len(), 500_000, "{}", ran.err());
}

#[test]
fn a_killed_launcher_leaves_no_process_and_restores_the_terminal() {
    for number in [2, 15, 9] {
        let rig = TestRig::new();
        let mut pty = Pty::new();
        let before = pty.mode();
        let child = pty.spawn(&with_default_signals(rig.probe("", WAIT)));
        pty.expect("ready");
        assert_ne!(pty.mode(), before);
        signal(child.id() as i32, number);
        assert_eq!(CommandOutput::from(child).status, 128 + number);
        wait_until("the terminal's mode", || pty.mode() == before);
    }
}

#[test]
fn a_launcher_in_the_background_of_a_terminal_is_not_stopped() {
    let rig = TestRig::new();
    let mut pty = Pty::new();
    let before = pty.mode();
    // Type some input, and run the launcher as a background job. The launcher must not read the
    // terminal, or SIGTTIN would stop it. If that happens, the test fails and does not hang,
    // because the shell's `wait` also returns for a stopped job.
    pty.type_keys("typed\n");
    let job = rig
        .probe("", "print ready + sleep 500 + exit 6")
        .in_shell(r#"set -m; "$@" & wait $!"#);
    let child = pty.spawn(&job);
    pty.expect("ready");
    assert_eq!(pty.mode(), before);
    assert_eq!(CommandOutput::from(child).status, 6);
}
