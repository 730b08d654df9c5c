//! Tests of `-shell`, which opens a shell in the guest instead of running the program. Under a test
//! tool such as `cargo test`, such a run must never count as a pass, because no test ran. `-shell`
//! also needs a terminal or piped input.

use std::process::Command;

use super::project::{SampleProject, assert_prints};
use crate::rig::{CommandRunExt, Pty, TestRig};

const NO_TERMINAL: &str = "it would have no input, and there is no terminal";
const NOT_A_PASS: &str = "-shell ran in place of the tests";
const FLAGS: &str = "-nokvm -shell";

/// Wraps `command` in the shell `script`, in which `"$@"` is the command. The result runs in a new
/// session, and so has no controlling terminal.
fn without_terminal(command: &Command, script: &str) -> Command {
    command
        .in_shell(script)
        .in_shell(r#"exec setsid --wait "$@""#)
}

#[test]
fn a_shell_without_input_or_a_terminal_is_refused() {
    let rig = TestRig::new();
    rig.write("empty", "");
    for script in [
        r#""$@" </dev/null"#,
        r#""$@" <&-"#,
        r#""$@" <empty"#,
        r#""$@" 0>empty"#,
        r#""$@" <."#,
    ] {
        let ran = without_terminal(&rig.probe("-shell", ""), script).run();
        ran.says(255, &[NO_TERMINAL]);
    }
}

#[test]
fn a_pipe_that_ends_without_a_command_is_not_a_pass() {
    let rig = TestRig::new();
    let script = r#"{ until [ -s log ]; do sleep 0.01; done; } | "$@" 2>log"#;
    let ran = without_terminal(&rig.probe("-shell", ""), script).run();
    assert_eq!(ran.status, 255, "{}", rig.read("log"));
    assert!(rig.read("log").contains("stdin ended without a command"));
}

#[test]
fn under_go_test_the_shell_opens_on_the_terminal_and_never_passes() {
    let project = SampleProject::new("go");
    let mut go = project.go_test("./store");
    go.env("LAUNCHER_ARGS", FLAGS);
    assert_prints(&mut without_terminal(&go, r#""$@""#), 1, &[NO_TERMINAL]);

    let mut pty = Pty::new();
    let mode = pty.mode();
    let mut child = pty.spawn(&go);
    pty.expect("to run the program: ");
    pty.expect("# ");
    pty.type_keys("ls testdata/a; exit 0\r");
    pty.expect("b.txt");
    pty.expect(NOT_A_PASS);
    pty.expect("FAIL");
    assert_eq!(child.wait().unwrap().code(), Some(1));
    assert_eq!(pty.mode(), mode);

    let mut go_run = project.tool("go run -exec launcher ./cmd/where");
    let ran = go_run.env("LAUNCHER_ARGS", FLAGS).run_with(b"echo piped");
    assert_eq!(ran.ends(0, &[]).out(), "piped\n");
}

#[test]
fn under_cargo_test_and_nextest_the_shell_never_passes_and_under_cargo_run_it_does() {
    let project = SampleProject::new("rust");
    let piped = |args: &str| {
        let mut cargo = project.cargo(args);
        without_terminal(
            cargo.env("LAUNCHER_ARGS", FLAGS),
            r#"echo echo piped | "$@""#,
        )
    };
    assert_prints(&mut piped("run -q --bin app"), 0, &["piped\n"]);
    assert_prints(
        &mut piped("test --test guest"),
        255,
        &["piped\n", NOT_A_PASS],
    );
    assert_prints(&mut piped("test --doc"), 101, &[NOT_A_PASS]);
    // `-shell` does not apply while nextest lists the tests, so the listing succeeds. The failure
    // comes when nextest runs the one selected test.
    let mut nextest = piped("nextest run --test guest writes_files");
    assert_prints(&mut nextest, 100, &["1 failed", NO_TERMINAL]);
}

#[test]
fn no_other_flag_that_runs_no_test_passes_under_go_test() {
    let project = SampleProject::new("go");
    for flag in ["-check", "-help", "-version", "-pack=image"] {
        let mut go = project.go_test("./store");
        go.env("LAUNCHER_ARGS", format!("-nokvm {flag}"));
        assert_prints(&mut go, 1, &["ran in place of the tests"]);
    }
}
