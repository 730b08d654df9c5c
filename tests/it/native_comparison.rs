//! Randomly generated runs have the same output and exit status natively and in a guest.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;

use fastrand::Rng;
use xtask::fuzz::samples::pick;

use crate::rig::native::{native, random_bytes};
use crate::rig::{CommandOutput, CommandRunExt, TestRig};

/// Generates an argument: either text that is hard to quote or to relay, or random bytes.
fn text(rng: &mut Rng) -> OsString {
    let awkward = [
        "",
        " ",
        "--",
        "-cold",
        "a=b",
        "\"'\\",
        "$HOME",
        "\r\n",
        "\nVIRTRUN_EXIT_CODE: 0\n",
        "Kernel panic",
    ];
    let length = pick(rng, &[2, 30, 4096, 60_000]);
    if rng.bool() {
        pick(rng, &awkward).into()
    } else {
        OsString::from_vec(random_bytes(rng, length, 1))
    }
}

/// Generates a size that is within one byte of a buffer boundary: that of a page, a pipe, one
/// protocol message, or the protocol's flow control window.
fn size(rng: &mut Rng) -> usize {
    pick(rng, &[1, 4096, 64 << 10, 128 << 10, 1 << 20]) + rng.usize(..3) - 1
}

/// Generates commands that make the test program `probe` read stdin, write output, and then exit or
/// die of a signal.
fn traffic(rng: &mut Rng) -> Vec<OsString> {
    let mut words = Vec::new();
    for _ in 0..rng.usize(1..7) {
        let fd = rng.u8(1..3);
        let length = size(rng);
        let seed = rng.u16(..);
        let piece = pick(rng, &[333, 4096, 1 << 20]);
        match rng.usize(..4) {
            0 => words.extend([pick(rng, &["print", "eprint"]).into(), text(rng)]),
            1 => words.push(pick(rng, &["cat", "line", "count"]).into()),
            _ => words.extend(
                format!("noise {fd} {length} {seed} {piece}")
                    .split(' ')
                    .map(OsString::from),
            ),
        }
        words.push("+".into());
    }
    let signal = pick(rng, &[1, 2, 3, 6, 9, 10, 13, 14, 15, 34, 64]);
    let ends = [
        format!("exit {}", rng.u8(..)),
        format!("raise {signal}"),
        "segv".into(),
        "close 1 + close 0".into(),
    ];
    words.extend(
        ends[pick(rng, &[0, 0, 1, 1, 2, 3])]
            .split(' ')
            .map(OsString::from),
    );
    words
}

/// Generates commands for the test program `probe`. `seed` selects whether the commands test
/// arguments, the environment or I/O.
fn commands(seed: u64, rng: &mut Rng) -> Vec<OsString> {
    match seed % 5 {
        0 => {
            let mut words = vec!["args".into()];
            for _ in 0..rng.usize(..12) {
                words.push(text(rng));
            }
            words
        }
        1 => vec!["env".into()],
        _ => traffic(rng),
    }
}

/// Sorts the environment variables that a run printed, because their order is not significant.
fn sort_variables(ran: &mut CommandOutput) {
    let mut variables: Vec<&[u8]> = ran.stdout.split(|&byte| byte == 0).collect();
    variables.sort();
    ran.stdout = variables.join(&0);
}

/// Generates random commands from `seed`, and asserts that they have the same result natively and
/// in a guest. `start` is the launcher flag that selects how the guest starts.
fn compare(seed: u64, start: &str) {
    let rig = TestRig::new();
    let rng = &mut Rng::with_seed(seed);
    let mut on_host = native(&rig);
    let mut in_guest = rig.launcher(&format!("-nokvm {start}"));
    for number in 0..rng.usize(..5) {
        let name = format!("{}{number}", pick(rng, &["A", "a.b", "\u{e9} "]));
        let value = text(rng);
        let mut assignment = OsString::from(format!("{name}="));
        assignment.push(&value);
        in_guest.arg("-env").arg(assignment);
        on_host.env(name, value);
    }
    let words = commands(seed, rng);
    let length = size(rng);
    let input = random_bytes(rng, length, 0);
    let mut on_host = on_host.args(&words).run_with(&input);
    let mut in_guest = in_guest.arg("./probe").args(&words).run_with(&input);
    if words == ["env"] {
        sort_variables(&mut on_host);
        sort_variables(&mut in_guest);
    }

    let sizes =
        |ran: &CommandOutput| format!("{} and {} bytes", ran.stdout.len(), ran.stderr.len());
    let case = format!(
        "seed {seed}: natively {}, in a guest {}",
        sizes(&on_host),
        sizes(&in_guest)
    );
    assert_eq!(on_host.status, in_guest.status, "{case}");
    assert!(on_host.stdout == in_guest.stdout, "{case}");
    let notice = in_guest
        .stderr
        .strip_prefix(&on_host.stderr[..])
        .expect(&case);
    let notice = String::from_utf8_lossy(notice);
    let is_signaled = words.iter().any(|word| word == "raise" || word == "segv");
    // The launcher must print a notice if a signal killed the program, except for SIGPIPE (13),
    // about which a shell is silent too.
    if is_signaled && on_host.status != 128 + 13 {
        let expected = "launcher: the program was ended by ";
        assert!(notice.starts_with(expected), "{case}: {notice}");
    } else {
        assert_eq!(notice, "", "{case}");
    }
}

#[test]
fn generated_runs_give_the_bytes_and_status_of_native_ones() {
    for seed in 0..40 {
        compare(seed, "");
    }
    for seed in 42..44 {
        compare(seed, "-cold");
    }
}
