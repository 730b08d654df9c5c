//! Checks that each frame of protocol version 1 is encoded and decoded as in commit ad61696.
//! `release.txt` holds the bytes that the code of that commit writes.

extern crate std;

use core::fmt::Debug;
use core::net::Ipv4Addr;
use std::vec::Vec;

use crate::wire::*;

/// A timestamp that needs more than 32 bits.
const TIME: u64 = 0x1_2345_6789;
const SIZE: TerminalSize = TerminalSize {
    rows: 24,
    columns: 80,
};

fn recorded(name: &str) -> Vec<u8> {
    let all = include_str!("release.txt").replace("\n ", " ");
    let line = all
        .lines()
        .find_map(|line| line.strip_prefix(name)?.strip_prefix(' '));
    let digits = line.expect("a recording").replace(' ', "");
    (0..digits.len())
        .step_by(2)
        .map(|start| u8::from_str_radix(&digits[start..start + 2], 16).unwrap())
        .collect()
}

#[track_caller]
fn check<F: Frame<'static> + PartialEq + Debug>(name: &str, frame: F) {
    let recorded: &[u8] = recorded(name).leak();
    let mut written = Vec::new();
    frame.append_to(&mut written);
    assert_eq!(written, recorded);
    let UndecodedFrame { kind, payload } = split(recorded).unwrap().unwrap();
    assert_eq!(kind, F::KIND);
    assert_eq!(F::read_payload(payload), frame);
}

#[test]
fn frames_that_go_both_ways_keep_their_bytes() {
    check(
        "guest-hello",
        GuestHello {
            version: 1,
            release: "6.1.0".into(),
        },
    );
    check("host-hello", HostHello { version: 1 });
    check("keep-alive", Ping::KEEP_ALIVE);
    check("uploaded", Ping::UPLOADED);
    check("pace", Ping::PACE);
    check("data", Data { bytes: b"a\0b" });
    check(
        "credit-stdin",
        Credit {
            stream: Stream::STDIN,
            count: 4096,
        },
    );
    check(
        "credit-stderr",
        Credit {
            stream: Stream::STDERR,
            count: 4096,
        },
    );
    check("log-request", LogRequest {});
    check("log", Log { bytes: b"Linux" });
}

#[test]
fn frames_for_files_keep_their_bytes() {
    check(
        "file",
        File {
            mode: 0o755,
            modified: TIME,
            path: "/main".into(),
        },
    );
    check(
        "node",
        Node {
            mode: 0o20660,
            device: 0x103,
            path: "/dev/null".into(),
        },
    );
    check(
        "link",
        Link {
            target: "usr/lib".into(),
            path: c"/lib".into(),
        },
    );
    check(
        "write",
        Write {
            path: "/proc/x".into(),
            bytes: b"1",
        },
    );
    check(
        "mount",
        Mount {
            optional: true,
            flags: 32,
            source: "none".into(),
            target: "/".into(),
            file_system: "tmpfs".into(),
            options: "size=90%".into(),
        },
    );
    check(
        "unmount",
        Unmount {
            path: "/dev".into(),
        },
    );
    check(
        "root",
        Root {
            path: "/new".into(),
        },
    );
}

#[test]
fn frames_for_the_kernel_keep_their_bytes() {
    check(
        "module-optional",
        Module {
            flags: ModuleFlags {
                optional: true,
                keep_file: false,
                may_lack_hardware: false,
            },
            path: "/a.ko".into(),
            guard: "/sys/a".into(),
        },
    );
    check(
        "module-kept",
        Module {
            flags: ModuleFlags {
                optional: false,
                keep_file: true,
                may_lack_hardware: false,
            },
            path: "/a.ko".into(),
            guard: Text::default(),
        },
    );
    check(
        "clock",
        Clock {
            seconds: TIME,
            nanoseconds: 999,
        },
    );
    check("seed", Seed { bytes: &[7; 32] });
    check(
        "network",
        Network {
            address: Ipv4Addr::new(10, 0, 2, 15),
            prefix: 24,
            gateway: Ipv4Addr::new(10, 0, 2, 2),
        },
    );
    check(
        "limit",
        Limit {
            resource: 7,
            soft: 1024,
            hard: u64::MAX,
        },
    );
    check(
        "console",
        Console {
            path: "/dev/hvc0".into(),
        },
    );
    check(
        "await",
        Await {
            path: "/dev/hvc1".into(),
        },
    );
}

#[test]
fn each_start_flag_keeps_its_bit() {
    let start_with = |set: fn(&mut StartFlags)| {
        let mut flags = StartFlags::default();
        set(&mut flags);
        Start {
            flags,
            size: SIZE,
            path: "/main".into(),
            working_dir: "/work".into(),
        }
    };
    check("start-stdin", start_with(|f| f.stdin_on_terminal = true));
    check("start-stdout", start_with(|f| f.stdout_on_terminal = true));
    check("start-stderr", start_with(|f| f.stderr_on_terminal = true));
    check("start-merged", start_with(|f| f.merged = true));
    check("start-cooked", start_with(|f| f.cooked = true));
    check("start-pid-one", start_with(|f| f.pid_one = true));
    check("start-linger", start_with(|f| f.linger = true));
}

#[test]
fn frames_for_the_program_keep_their_bytes() {
    let terminate = |target| Signal { target, signal: 15 };
    check(
        "arguments",
        Arguments {
            bytes: b"main\0-v\0",
        },
    );
    check(
        "variable",
        Variable {
            name: "HOME".into(),
            value: b"/root",
        },
    );
    check("stdin", Stdin { bytes: b"in" });
    check(
        "close",
        Close {
            stream: Stream::STDOUT,
        },
    );
    check("signal-program", terminate(Target::Program));
    check("signal-all", terminate(Target::All));
    check("signal-process", terminate(Target::Process(77)));
    check("resize", Resize { size: SIZE });
    check("finish", Finish {});
    check(
        "replace",
        Replace {
            path: "/main".into(),
            working_dir: "/work".into(),
        },
    );
}

#[test]
fn collect_has_gained_only_a_last_field() {
    let frame = Collect {
        output: 3,
        path: "/out".into(),
        changes: "/upper/out".into(),
        lower: Text::default(),
    };
    let recorded = recorded("collect");
    let UndecodedFrame { kind, payload } = split(&recorded).unwrap().unwrap();
    assert_eq!(
        (kind, Collect::read_payload(payload)),
        (Collect::KIND, frame)
    );
    let mut written = Vec::new();
    frame.append_to(&mut written);
    assert_eq!(written[HEADER..], [payload, b"\0"].concat());
}

#[test]
fn frames_to_the_host_keep_their_bytes() {
    check("started", Started { process: 77 });
    check("stdout", Stdout { bytes: b"out" });
    check("stderr", Stderr { bytes: b"err" });
    check(
        "want",
        Want {
            process: 77,
            name: "loop".into(),
            padding: &[0; 119],
        },
    );
    check(
        "ended",
        Ended {
            status: 127 << 8,
            start_error: 2,
        },
    );
    check(
        "entry",
        Entry {
            output: 3,
            mode: 0o100644,
            seconds: TIME,
            nanoseconds: 999,
            name: "a/b".into(),
        },
    );
    check("complete", Complete {});
    check(
        "failure",
        Failure {
            errno: 19,
            message: b"cannot",
        },
    );
    check(
        "exit",
        Exit {
            status: Some(3 << 8),
        },
    );
}
