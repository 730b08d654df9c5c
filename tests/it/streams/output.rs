//! Every byte of the program's output arrives, in order and without delay.

use std::io::{Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::process::Stdio;

use crate::rig::native::native;
use crate::rig::{Arch, CommandOutput, CommandRunExt, TestRig, WARM_AND_COLD, await_text};

/// Asserts that `ran`, the result of running the test program `probe` with `commands` in a guest,
/// has the same status and output as a native run.
#[track_caller]
fn assert_same_as_native(rig: &TestRig, commands: &str, ran: &CommandOutput) {
    let expected = native(rig).args(commands.split(' ')).run();
    let sizes = |ran: &CommandOutput| (ran.status, ran.stdout.len(), ran.stderr.len());
    assert_eq!(sizes(ran), sizes(&expected), "{ran:?}");
    assert!(
        ran.stdout == expected.stdout && ran.stderr == expected.stderr,
        "the bytes differ"
    );
}

#[test]
fn a_million_short_writes_arrive_on_one_host_cpu() {
    let rig = TestRig::new();
    let commands = "noise 1 8000000 9 8";
    let pinned = format!(r#"exec taskset -c {} "$@""#, rustix::thread::sched_getcpu());
    assert_same_as_native(
        &rig,
        commands,
        &rig.probe("-smp 2", commands).in_shell(&pinned).run(),
    );
}

#[test]
fn a_slow_reader_gets_64_mib_of_each_stream_in_bounded_memory() {
    let rig = TestRig::new();
    let commands = "noise 1 67108864 1 65536 + noise 2 67108864 2 65536";
    // Run once to fill the launcher's cache. Filling it takes more memory than relaying output
    // does, and would distort the measurement below.
    rig.probe("", "").run().ok();
    let mut child = rig.probe("", commands).spawn().unwrap();
    let status = format!("/proc/{}/status", child.id());
    let slowly = |stream: &mut dyn Read| {
        let mut bytes = Vec::new();
        let mut peak = 0;
        while bytes.len() < 64 << 20 && stream.take(1 << 20).read_to_end(&mut bytes).unwrap() > 0 {
            std::thread::sleep(std::time::Duration::from_millis(
                if bytes.len() == 1 << 20 { 2000 } else { 10 },
            ));
            let status = std::fs::read_to_string(&status).unwrap();
            let kilobytes = status
                .split_once("VmHWM:")
                .and_then(|(_, rest)| rest.split_whitespace().next());
            peak = kilobytes.map_or(peak, |number| number.parse().unwrap());
        }
        assert!((1..32 << 10).contains(&peak), "the launcher took {peak} kB");
        bytes
    };
    let stdout = slowly(child.stdout.as_mut().unwrap());
    let stderr = slowly(child.stderr.as_mut().unwrap());
    assert_eq!(CommandOutput::from(child).ok(), "");
    assert_same_as_native(
        &rig,
        commands,
        &CommandOutput {
            status: 0,
            stdout,
            stderr,
        },
    );
}

#[test]
fn a_mebibyte_without_a_newline_arrives() {
    for start in WARM_AND_COLD {
        let rig = TestRig::new();
        let commands = "zeros 1 1 + zeros 2 1";
        assert_same_as_native(&rig, commands, &rig.probe(start, commands).run());
    }
}

#[test]
fn output_just_before_the_exit_is_complete() {
    let rig = TestRig::new();
    for seed in 0..20 {
        let commands = format!("noise {} 262144 {seed} 262144 + exit {seed}", 1 + seed % 2);
        assert_same_as_native(&rig, &commands, &rig.probe("", &commands).run());
    }
}

#[test]
fn output_left_in_an_enlarged_pipe_at_the_exit_arrives() {
    let rig = TestRig::new();
    let program = xtask::guests::build("wide_pipe", Arch::Amd64, &["-static"]).unwrap();
    let mut child = rig.launcher("-nokvm").arg(program).spawn().unwrap();
    child.stderr.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    // Delay reading, so that the program exits while its pipe is full.
    std::thread::sleep(std::time::Duration::from_secs(1));
    assert_eq!(CommandOutput::from(child).ok().len(), 6 << 20);
}

#[test]
fn bulk_output_is_exact_in_whole_pages_in_odd_pieces_and_from_a_socket() {
    let commands = "noise 1 5000000 1 1048576 + noise 1 2000000 2 70001 \
        + splice 3000000 + noise 1 3000000 3 4096";
    let rig = TestRig::new();
    let expected = native(&rig).args(commands.split(' ')).run().stdout;
    assert_eq!(expected.len(), 13_000_000);
    for &arch in Arch::ALL {
        assert!(
            rig.probe_on(arch, "", commands).run().ends(0, &[]).stdout == expected,
            "{arch}"
        );
    }
}

#[test]
fn a_log_is_appended_to() {
    for start in WARM_AND_COLD {
        let rig = TestRig::new();
        rig.write("log", "old ");
        rig.probe(start, "print a + eprint b + print c")
            .in_shell(r#""$@" >>log 2>&1; printf ' end' >>log"#)
            .run()
            .ok();
        assert_eq!(rig.read("log"), "old abc end");
    }
}

#[test]
fn stdout_may_be_a_socket_and_there_may_be_no_terminal() {
    let rig = TestRig::new();
    let commands = "noise 1 3000000 14 5000";
    let (mut ours, theirs) = UnixStream::pair().unwrap();
    theirs.set_nonblocking(true).unwrap();
    ours.shutdown(std::net::Shutdown::Write).unwrap();
    let child = rig
        .probe("", commands)
        .in_shell(r#"exec setsid -w "$@""#)
        .stdout(OwnedFd::from(theirs))
        .spawn();
    let mut stdout = Vec::new();
    ours.read_to_end(&mut stdout).unwrap();
    assert_same_as_native(
        &rig,
        commands,
        &CommandOutput {
            stdout,
            ..child.unwrap().into()
        },
    );
}

#[test]
fn output_is_live() {
    let rig = TestRig::new();
    let mut child = rig
        .probe("", "print first + line + sleep 50 + print last")
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
    await_text(&mut child, "first");
    child.stdin.as_mut().unwrap().write_all(b"go\n").unwrap();
    assert_eq!(CommandOutput::from(child).ok(), "go\nlast");
}

#[test]
fn merged_streams_keep_their_order() {
    let expected: String = (0..5000).map(|number| format!("{number}\n")).collect();
    assert_eq!(
        TestRig::new()
            .probe("", "alternate 5000")
            .in_shell(r#""$@" 2>&1"#)
            .run()
            .ok(),
        expected
    );
}
