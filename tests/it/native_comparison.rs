//! The same program, run natively and in a guest.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;

use fastrand::Rng;
use xtask::fuzz::samples::pick;

use crate::rig::native::{native, random_bytes};
use crate::rig::{Ran, Rig, Run};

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

/// Sizes around those of a page, a pipe, a frame and the window.
fn size(rng: &mut Rng) -> usize {
    pick(rng, &[1, 4096, 64 << 10, 128 << 10, 1 << 20]) + rng.usize(..3) - 1
}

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

/// The probe's commands for this `seed`.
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

/// The order of the variables that a run printed means nothing.
fn sort_variables(ran: &mut Ran) {
    let mut variables: Vec<&[u8]> = ran.stdout.split(|&byte| byte == 0).collect();
    variables.sort();
    ran.stdout = variables.join(&0);
}

fn compare(seed: u64, start: &str) {
    let rig = Rig::new();
    let rng = &mut Rng::with_seed(seed);
    let mut here = native(&rig);
    let mut there = rig.launcher(&format!("-nokvm {start}"));
    for number in 0..rng.usize(..5) {
        let name = format!("{}{number}", pick(rng, &["A", "a.b", "\u{e9} "]));
        let value = text(rng);
        let mut assignment = OsString::from(format!("{name}="));
        assignment.push(&value);
        there.arg("-env").arg(assignment);
        here.env(name, value);
    }
    let words = commands(seed, rng);
    let length = size(rng);
    let input = random_bytes(rng, length, 0);
    let mut here = here.args(&words).run_with(&input);
    let mut there = there.arg("./probe").args(&words).run_with(&input);
    if words == ["env"] {
        sort_variables(&mut here);
        sort_variables(&mut there);
    }

    let sizes = |ran: &Ran| format!("{} and {} bytes", ran.stdout.len(), ran.stderr.len());
    let case = format!(
        "seed {seed}: natively {}, in a guest {}",
        sizes(&here),
        sizes(&there)
    );
    assert_eq!(here.status, there.status, "{case}");
    assert!(here.stdout == there.stdout, "{case}");
    let notice = there.stderr.strip_prefix(&here.stderr[..]).expect(&case);
    let notice = String::from_utf8_lossy(notice);
    let is_signaled = words.iter().any(|word| word == "raise" || word == "segv");
    // As in a shell, SIGPIPE gets no notice.
    if is_signaled && here.status != 128 + 13 {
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
