//! Random pipelines and signal sequences behave the same natively and in a guest.

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use fastrand::Rng;
use xtask::fuzz::samples::pick;

use super::job_control::{is_stopped, signal_group};
use crate::rig::native::{native, random_bytes};
use crate::rig::{CommandOutput, CommandRunExt, TestRig, signal, wait_until};

/// Returns two commands that run the test program `probe`: one natively, and one in a guest.
/// `start` is the launcher flag that selects how the guest starts.
fn native_and_guest(rig: &TestRig, start: &str) -> [Command; 2] {
    [
        native(rig),
        rig.launcher(&format!("-nokvm {start} ./probe")),
    ]
}

/// Generates a shell script in which several readers share one stdin. In the script, `"$@"` is the
/// command that runs the test program `probe`.
fn pipeline(rng: &mut Rng) -> String {
    let mut readers = String::new();
    for _ in 0..rng.usize(2..4) {
        let count = pick(rng, &[1, 4096, 64 << 10, 1 << 20]) + rng.usize(..3) - 1;
        let reader = match rng.usize(..5) {
            0 => "\"$@\" line + exit 3".into(),
            1 => format!("\"$@\" take {count} + close 0 + print closed"),
            2 => format!("\"$@\" take {count} | \"$@\" count"),
            3 => "\"$@\" print unread".into(),
            _ => "read -r _".into(),
        };
        readers += &format!("{reader}; echo \"[$?]\"; ");
    }
    let source = pick(
        rng,
        &[
            "cat input |",
            "dd bs=333 status=none < input |",
            "exec < input;",
        ],
    );
    format!("PATH=$PATH:/usr/bin:/bin; {source} {{ {readers} cksum; }}")
}

#[test]
fn readers_that_share_stdin_get_what_they_do_natively() {
    for seed in 0..12 {
        let rig = TestRig::new();
        let rng = &mut Rng::with_seed(seed);
        let length = pick(rng, &[10, 100_000, 2_500_000]);
        rig.write("input", random_bytes(rng, length, 0));
        let script = pipeline(rng);
        let [on_host, in_guest] = native_and_guest(&rig, if seed == 11 { "-cold" } else { "" });
        let on_host = on_host.in_shell(&script).unprivileged().run();
        let in_guest = in_guest.in_shell(&script).run();
        assert!(
            on_host.ends(0, &[]).stdout == in_guest.ends(0, &[]).stdout,
            "seed {seed}: {script}"
        );
    }
}

/// Makes the test program `probe` fork a child, and sends the two processes a random sequence of
/// signals that `seed` selects. Returns their output, followed by the exit status.
fn under_signals(mut command: Command, seed: u64) -> String {
    let rng = &mut Rng::with_seed(seed);
    let words = "note 2 + note 10 + note 15 + fork + cat".split(' ');
    let mut child = command
        .args(words)
        .process_group(0)
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
    let mut stdin = child.stdin.take().unwrap();
    let mut stdout = BufReader::new(child.stdout.take().unwrap());
    let mut seen = String::new();
    for step in 0..6 {
        writeln!(stdin, "step {step}").unwrap();
        stdout.read_line(&mut seen).unwrap();
        let number = pick(rng, &[2, 10, 15]);
        let answers = match rng.usize(..4) {
            0 => {
                signal(child.id() as i32, number);
                1
            }
            1 => {
                signal_group(&child, number);
                2
            }
            _ => {
                signal_group(&child, pick(rng, &[19, 20]));
                wait_until("the stop", || is_stopped(&child));
                signal_group(&child, 18);
                0
            }
        };
        for _ in 0..answers {
            stdout.read_line(&mut seen).unwrap();
        }
    }
    drop(stdin);
    stdout.read_to_string(&mut seen).unwrap();
    format!("{seen}{}", CommandOutput::from(child).status)
}

#[test]
fn stops_continues_and_group_signals_do_what_they_do_natively() {
    for seed in 0..7 {
        let rig = TestRig::new();
        let [on_host, in_guest] = native_and_guest(&rig, if seed == 6 { "-cold" } else { "" });
        let in_guest = in_guest.in_shell(r#"exec env --default-signal "$@""#);
        assert_eq!(
            under_signals(in_guest, seed),
            under_signals(on_host, seed),
            "seed {seed}"
        );
    }
}
