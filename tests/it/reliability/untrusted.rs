//! A guest that breaks the protocol gets no pass, no unbounded memory and no path of its choice.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use sysinit::wire;
use xtask::fuzz::samples::frames::kind;

use super::mock::{
    self, FILE, LINK, LISTEN, booted, ended, entry, exit, frame, guest, started, whole,
};
use crate::rig::{Ran, Rig, Run, eventually};

fn listing(rig: &Rig, directory: &str) -> Vec<String> {
    let items = rig
        .path(directory)
        .read_dir()
        .into_iter()
        .flatten()
        .flatten();
    let mut names: Vec<String> = items
        .map(|item| item.file_name().display().to_string())
        .collect();
    names.sort();
    names
}

/// One good run, frame by frame.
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
    let rig = Rig::new();
    let frames = [good_run().join(&frame(kind::FIRST_OPTIONAL, &[], "later")[..])];
    assert_eq!(guest(&rig, "-output out", &frames, LISTEN).run().ok(), "hi");
    assert_eq!(rig.read("out/file"), "content");
}

#[test]
fn a_run_that_is_cut_off_anywhere_fails_and_leaves_no_part_of_a_file() {
    let bytes = good_run().concat();
    for length in (0..bytes.len()).rev().step_by(3) {
        let rig = Rig::new();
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
    let rig = Rig::new();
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
    let rig = Rig::new();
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
    let rig = Rig::new();
    let output = frame(kind::STDOUT, &[], [0; wire::MAX_PAYLOAD]).repeat(64);
    rig.write("frames", [started(), output].concat());
    // Nothing reads stdout until the mock is gone, so it gets no credit.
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
    Ran::from(child).says(255, &["more output than it had credit for"]);
    let requests = frame(kind::WANT, &[9], "module\0").repeat(100_000);
    guest(&rig, "", &[started(), requests], LISTEN)
        .run()
        .says(255, &["the guest sent a frame of kind 67"]);
}

#[test]
fn endless_console_text_is_no_sign_of_life_and_cannot_steer_the_terminal() {
    let rig = Rig::new();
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
fn a_guest_that_only_answers_pings_cannot_hold_the_launcher() {
    let rig = Rig::new();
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

#[test]
fn output_names_cannot_leave_their_directory() {
    let rig = Rig::new();
    let outside = rig.write("outside/file", "mine").display().to_string();
    for name in [
        "../outside/file",
        "a/../../outside/file",
        &outside,
        "..",
        ".",
        "a//b",
        &["a"; 65].join("/"),
    ] {
        let ran = guest(
            &rig,
            "-output out",
            &[ended(), whole(FILE, name, "theirs"), exit()],
            LISTEN,
        )
        .run();
        ran.says(255, &["outside what was asked for"]);
    }
    let unasked = frame(kind::ENTRY, &[7, FILE, 0, 0, 0], "file\0");
    guest(&rig, "-output out", &[ended(), unasked], LISTEN)
        .run()
        .says(255, &["outside what was asked for"]);
    assert_eq!(rig.read("outside/file"), "mine");
    assert!(!rig.path("out").exists());
}

#[test]
fn links_lead_no_output_out_of_its_directory() {
    let rig = Rig::new();
    let outside = rig
        .write("outside/file", "mine")
        .with_file_name("")
        .display()
        .to_string();
    let links = [
        ("up", "../outside"),
        ("far", &outside),
        ("here", "."),
        ("through", "here/../outside"),
    ];
    let links = links
        .map(|(name, target)| whole(LINK, name, target))
        .concat();
    guest(&rig, "-output out", &[ended(), links, exit()], LISTEN)
        .run()
        .says(0, &["leads out of the output"]);
    assert_eq!(listing(&rig, "out"), ["here"]);

    std::os::unix::fs::symlink("../outside", rig.path("out/directory")).unwrap();
    std::os::unix::fs::symlink("../outside/file", rig.path("out/file")).unwrap();
    let files = [
        ended(),
        whole(FILE, "directory/file", "theirs"),
        whole(FILE, "file", "theirs"),
        exit(),
    ];
    guest(&rig, "-output out", &files, LISTEN)
        .run()
        .says(255, &["cannot write the output", "directory/file"]);
    assert_eq!(
        [rig.read("outside/file"), rig.read("out/file")],
        ["mine", "theirs"]
    );
}

#[test]
fn a_link_that_is_planted_through_a_writable_share_redirects_no_output() {
    let rig = Rig::new();
    rig.write("outside/file", "mine");
    rig.write("shared/keep", "");
    let out = rig.path("shared/out").display().to_string();
    let commands = format!("symlink ../outside /mnt/out + mkdir {out} + write {out}/file theirs");
    let ran = rig
        .probe("-share shared:/mnt:rw -output shared/out", &commands)
        .run();
    assert_eq!(rig.read("outside/file"), "mine");
    ran.says(255, &["cannot write the output"]);
}

#[test]
fn an_output_is_never_setuid_nor_a_device() {
    let rig = Rig::new();
    let frames = [
        ended(),
        whole(0o106755, "tool", "x"),
        whole(0o020666, "null", "x"),
        exit(),
    ];
    guest(&rig, "-output out", &frames, LISTEN).run().ok();
    assert_eq!(listing(&rig, "out"), ["tool"]);
    assert_eq!(
        rig.path("out/tool")
            .metadata()
            .unwrap()
            .permissions()
            .mode(),
        0o100755
    );
}

#[test]
fn a_standalone_init_ends_when_its_reader_has_gone() {
    let rig = Rig::new();
    let script = r#"[[ "$*" =~ id=port1,append=on,path=([^ ]+) ]]; echo 'sysinit: handing over'
        while echo text; do sleep 0.01; done >>${BASH_REMATCH[1]}"#;
    let ran = mock::launcher(&rig, "-standalone", script)
        .in_shell(r#"set -o pipefail; "$@" | head -1"#)
        .run();
    assert_eq!(ran.says(128 + 13, &[]).out(), "text\n");
}

#[test]
fn a_link_that_is_planted_through_a_writable_share_redirects_no_report() {
    let rig = Rig::new();
    rig.write("outside", "mine");
    rig.write("shared/keep", "");
    rig.probe(
        "-share shared:/mnt:rw -report shared/report",
        "symlink ../outside /mnt/report",
    )
    .run();
    assert_eq!(rig.read("outside"), "mine");
}
