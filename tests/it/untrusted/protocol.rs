//! A guest that breaks the protocol cannot pass, exhaust the launcher's memory, or hang it.

use std::path::Path;

use sysinit::wire;
use xtask::fuzz::samples::frames::kind;

use super::listing;
use crate::rig::mock::{self, FILE, LISTEN, booted, ended, entry, exit, frame, guest, started};
use crate::rig::{CommandOutput, CommandRunExt, TestRig, eventually};

/// Returns the protocol messages that a guest sends in a successful run that prints `hi` and copies
/// one output file to the host.
fn good_run() -> Vec<Vec<u8>> {
    let file = [
        entry(FILE, "file"),
        frame(kind::DATA, &[], "content"),
        frame(kind::COMPLETE, &[], ""),
    ];
    let program = [
        frame(kind::STARTED, &[2], ""),
        frame(kind::STDOUT, &[], "hi"),
        frame(kind::ENDED, &[0, 0], ""),
    ];
    [&[booted()][..], &program, &file, &[exit()]].concat()
}

#[test]
fn a_mock_that_keeps_the_protocol_passes_and_may_add_optional_frames() {
    let rig = TestRig::new();
    // `LowerFile` has the first optional kind, so the next kind is the first unknown one.
    let frames = [good_run().join(&frame(kind::FIRST_OPTIONAL + 1, &[], "later")[..])];
    assert_eq!(guest(&rig, "-output out", &frames, LISTEN).run().ok(), "hi");
    assert_eq!(rig.read("out/file"), "content");
}

#[test]
fn a_run_that_is_cut_off_anywhere_fails_and_leaves_no_part_of_a_file() {
    let bytes = good_run().concat();
    for length in (0..bytes.len()).rev().step_by(3) {
        let rig = TestRig::new();
        guest(&rig, "-output out", &[bytes[..length].into()], "")
            .run()
            .says(255, &["the guest stopped before"]);
        let is_complete = length >= bytes.len() - exit().len();
        assert_eq!(
            listing(&rig, "out"),
            ["file"][..usize::from(is_complete)],
            "{length}"
        );
    }
}

#[test]
fn oversized_unknown_and_misplaced_frames_are_refused_at_every_point() {
    let rig = TestRig::new();
    let good = good_run();
    let oversized = wire::header(kind::STDOUT, wire::MAX_PAYLOAD + 1).to_vec();
    for at in 0..good.len() {
        let with = |bad: &Vec<u8>| [&good[..at], std::slice::from_ref(bad), &good[at..]].concat();
        guest(&rig, "-output out", &with(&oversized), LISTEN)
            .run()
            .says(255, &["an oversized frame"]);
        for bad in [
            frame(127, &[], ""),
            frame(kind::START, &[], ""),
            frame(kind::EXIT, &[], ""),
        ] {
            guest(&rig, "-output out", &with(&bad), LISTEN)
                .run()
                .says(255, &["unknown or out of order"]);
        }
    }
    for at in 1..good.len() {
        let mut swapped = good.clone();
        swapped.swap(at - 1, at);
        guest(&rig, "-output out", &swapped, LISTEN)
            .run()
            .says(255, &["unknown or out of order"]);
    }
    guest(&rig, "", &[frame(kind::HELLO, &[99], "")], LISTEN)
        .run()
        .says(255, &["protocol version 99"]);
}

#[test]
fn floods_of_text_and_frames_fit_in_64_mib() {
    let rig = TestRig::new();
    rig.write("end", [frame(kind::ENDED, &[0, 0], ""), exit()].concat());
    rig.write(
        "logs",
        frame(kind::LOG, &[], "x".repeat(wire::MAX_PAYLOAD)).repeat(8),
    );
    let floods = [
        "head -c 200M /dev/zero >$console",
        "yes \"BUG: $(printf %0900d)\" | head -c 100M >$console",
        "for _ in {1..100}; do cat logs; done",
    ];
    for flood in floods {
        let ran = guest(
            &rig,
            "",
            &[started()],
            &format!("{flood}; cat end; {LISTEN}"),
        )
        .run();
        assert!(ran.says(0, &[]).stderr.len() < 64 << 10);
    }
}

#[test]
fn output_past_the_credit_and_endless_requests_are_refused() {
    let rig = TestRig::new();
    let output = frame(kind::STDOUT, &[], [0; wire::MAX_PAYLOAD]).repeat(64);
    rig.write("frames", [started(), output].concat());
    // A guest may send only as much output as the launcher has granted it (its "credit"). Nothing
    // reads the launcher's stdout until the mock QEMU has exited, so the launcher grants no more,
    // and the mock exceeds its credit.
    let child = mock::launcher(&rig, "", "echo $$ >pid; exec cat frames /dev/zero")
        .spawn()
        .unwrap();
    let pid = || {
        std::fs::read_to_string(rig.path("pid"))
            .ok()?
            .trim()
            .parse::<u32>()
            .ok()
    };
    eventually("the guest to be ended", || {
        pid().filter(|pid| !Path::new(&format!("/proc/{pid}")).exists())
    });
    CommandOutput::from(child).says(255, &["more output than it had credit for"]);
    let requests = frame(kind::WANT, &[9], "module\0").repeat(100_000);
    guest(&rig, "", &[started(), requests], LISTEN)
        .run()
        .says(255, &["the guest sent a frame of kind 67"]);
}

#[test]
fn endless_console_text_neither_extends_the_deadline_nor_controls_the_terminal() {
    let rig = TestRig::new();
    let mut launcher = guest(
        &rig,
        "",
        &[started()],
        "while printf '\\e[2Jtext\\n'; do sleep 0.01; done >$console",
    );
    let ran = launcher.env("LAUNCHER_DEADLINE", "500ms").run();
    assert!(
        !ran.says(255, &["has not responded for 0.5 s"])
            .stderr
            .contains(&0x1b)
    );
}

#[test]
fn a_guest_that_only_answers_pings_cannot_hang_the_launcher() {
    let rig = TestRig::new();
    rig.write("ping", frame(kind::PING, &[], ""));
    let pings = "while cat ping; do sleep 0.05; done";
    for stage in [booted(), ended()] {
        guest(&rig, "", &[stage], pings)
            .env("LAUNCHER_DEADLINE", "500ms")
            .run()
            .says(255, &["has not responded"]);
    }
    guest(&rig, "-timeout 100ms", &[started()], pings)
        .run()
        .says(124, &["-timeout"]);
}
