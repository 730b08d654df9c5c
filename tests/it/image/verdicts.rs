//! How the exit status of `image-runner` reflects the way in which the guest ended.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use super::project::{ImageTestProject, PROGRAM, TEST, amd64_kernel};

/// Returns a project whose kernel gets `cmdline`, which selects how the kernel exits.
fn project_with_cmdline(cmdline: &str, settings: &str) -> ImageTestProject {
    ImageTestProject::new(
        amd64_kernel(),
        &format!("boot.cmdline = '{cmdline}'\n{settings}"),
    )
}

#[test]
fn a_pass_exits_with_zero_and_prints_nothing_extra() {
    let outcome = project_with_cmdline("pass", "runner.qemu.kvm = false")
        .run(&[TEST])
        .assert_status(0);
    assert_eq!(outcome.stdout, "amd64 kernel [pass]\n");
    assert_eq!(outcome.stderr, "");
}

#[test]
fn a_failure_keeps_its_status() {
    project_with_cmdline("fail", "")
        .run(&[TEST])
        .assert_status(35)
        .assert_stderr("failed: it exited with 35, not 33");
    project_with_cmdline("fail", "test.success-exit-code = 35")
        .run(&[TEST])
        .assert_status(0);
}

#[test]
fn a_hang_times_out() {
    project_with_cmdline("hang", "test.timeout = 2")
        .run(&[TEST])
        .assert_status(124)
        .assert_stderr("timed out after 2s");
}

#[test]
fn a_triple_fault_fails_and_the_kernel_runs_once() {
    let outcome = project_with_cmdline("triple", "")
        .run(&[TEST])
        .assert_status(1)
        .assert_stderr("triple fault");
    assert_eq!(outcome.stdout, "amd64 kernel [triple]\n");
    project_with_cmdline("triple", "test.success-exit-code = 0")
        .run(&[TEST])
        .assert_status(255)
        .assert_stderr("also exits with 0");
}

#[test]
fn qemus_own_failure_is_no_pass_even_with_the_same_status() {
    let project = project_with_cmdline("zero", "test.success-exit-code = 1");
    project.run(&[TEST]).assert_status(0);
    project
        .run(&[TEST, "--", "-no-such-option"])
        .assert_status(255)
        .assert_stderr("-no-such-option: invalid option");
}

#[test]
fn a_program_reads_stdin_and_exits_with_qemus_status() {
    let project = project_with_cmdline(
        "ask",
        "run.extra-args = ['-device', 'isa-debug-exit,iobase=0xf4']",
    );
    let mut child = project
        .command(&[PROGRAM])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    BufReader::new(child.stdout.as_mut().unwrap())
        .skip_until(b'?')
        .unwrap();
    child.stdin.as_mut().unwrap().write_all(b"f").unwrap();
    assert_eq!(child.wait().unwrap().code(), Some(35));
}

#[test]
fn the_terminal_is_usable_again_after_a_killed_run() {
    use rustix::pty::{OpenptFlags, ioctl_tiocgptpeer, openpt, unlockpt};
    use rustix::termios::{LocalModes, tcgetattr};
    let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
    let screen = openpt(flags).unwrap();
    unlockpt(&screen).unwrap();
    let terminal = ioctl_tiocgptpeer(&screen, flags).unwrap();
    let echoes = || {
        tcgetattr(&terminal)
            .unwrap()
            .local_modes
            .contains(LocalModes::ECHO)
    };
    let project = project_with_cmdline("hang", "");
    let mut child = project
        .command(&[PROGRAM])
        .stdin(terminal.try_clone().unwrap())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    await_output(&mut child);
    let echoed = echoes();
    child.kill().unwrap();
    child.wait().unwrap();
    assert!(!echoed && becomes_true(echoes));
}

#[test]
fn all_of_qemus_log_reaches_stderr() {
    let outcome = project_with_cmdline("triple", "runner.qemu.kvm = false").run(&[
        TEST,
        "-d",
        "int,cpu_reset",
    ]);
    assert!(
        outcome
            .assert_status(1)
            .assert_stderr("Triple fault")
            .stderr
            .len()
            > 4096
    );
}

#[test]
fn no_qemu_outlives_a_killed_runner_even_below_a_script() {
    for settings in ["", "runner.command = ['./wrapper', '{}']"] {
        let project = project_with_cmdline("hang", settings);
        project.script(
            "wrapper",
            "qemu-system-x86_64 -display none -serial stdio -append hang -kernel \"$@\"; exit 9",
        );
        // The stdin pipe shows whether QEMU is still alive: QEMU inherits the read end, so a write
        // to the pipe fails once QEMU has exited.
        let mut child = project
            .command(&[TEST])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut stdin = child.stdin.take().unwrap();
        await_output(&mut child);
        child.kill().unwrap();
        child.wait().unwrap();
        assert!(
            becomes_true(|| stdin.write_all(b"x").is_err()),
            "{settings}"
        );
    }
}

/// Polls `condition`, and returns whether it became true within 30 seconds.
fn becomes_true(mut condition: impl FnMut() -> bool) -> bool {
    let deadline = Instant::now() + Duration::from_secs(30);
    while Instant::now() < deadline {
        std::thread::sleep(Duration::from_millis(50));
        if condition() {
            return true;
        }
    }
    false
}

/// Waits until the guest has begun to print.
fn await_output(child: &mut Child) {
    let stdout = child.stdout.as_mut().unwrap();
    stdout.read_exact(&mut [0; 5]).unwrap();
}

#[test]
fn libtests_flags_do_not_reach_qemu() {
    let project = ImageTestProject::new(
        amd64_kernel(),
        "test = { success-exit-code = 33, extra-args = ['-device', 'isa-debug-exit,iobase=0xf4'] }",
    );
    let flags = [
        "--nocapture",
        "--quiet",
        "--test-threads",
        "1",
        "filter",
        "-m",
        "64",
    ];
    project
        .run(&[&[TEST], &flags[..]].concat())
        .assert_status(0);
    project
        .run(&[TEST, "--nocapture", "-lost"])
        .assert_status(255)
        .assert_stderr("-lost");
}
