//! Tests of runs during which a disk of the host fills up. The disk holds the launcher's cache, an
//! output file or a log.

use std::process::Command;

use crate::rig::small_kernel;
use crate::rig::{CommandOutput, CommandRunExt, TestRig};

/// Runs the shell `script` with a private tmpfs of `size` mounted at `directory`. In the script,
/// the function `run` starts `launcher` under the test's own UID.
fn with_disk(launcher: Command, directory: &str, size: &str, script: &str) -> CommandOutput {
    let user = rustix::process::geteuid().as_raw();
    let group = rustix::process::getegid().as_raw();
    let script = format!(
        r#"launcher=("$@")
        run() {{ unshare --map-user={user} --map-group={group} "${{launcher[@]}}"; }}
        mkdir -p {directory} && mount -t tmpfs -o size={size} small {directory} || exit 90
        {script}"#
    );
    launcher
        .in_shell(&script)
        .in_shell(r#"exec unshare -Urm "$@""#)
        .run()
}

#[test]
fn a_cache_without_space_for_the_kernel_or_the_snapshot_still_runs_the_job() {
    for size in ["64k", "120m"] {
        let rig = TestRig::new();
        let script = "run && find cache -name '*scratch*' -o -name ram";
        assert_eq!(
            with_disk(
                small_kernel::probe(&rig, "", "print hi"),
                "cache",
                size,
                script
            )
            .ok(),
            "hi"
        );
    }
}

#[test]
fn a_disk_that_fills_while_the_snapshot_is_written_gives_a_cold_run_and_later_a_warm_one() {
    let script = "run &
        until compgen -G 'cache/*/*scratch*/ram' >/dev/null || ! kill -0 $!; do sleep 0.01; done
        cat /dev/zero >cache/filler 2>/dev/null
        wait $! && find cache -name '*scratch*' -o -name ram &&
        rm cache/filler && echo ROOM >&2 && run";
    let rig = TestRig::new();
    let ran = with_disk(
        small_kernel::probe(&rig, "-debug", "print hi"),
        "cache",
        "400m",
        script,
    );
    assert_eq!(ran.ends(0, &[]).out(), "hihi");
    let stages = ran
        .err()
        .split_once("ROOM")
        .map(|(full, free)| (full.contains("cold"), free.contains("stage restore")));
    assert_eq!(stages, Some((true, true)), "{ran:?}");
}

#[test]
fn an_output_on_a_full_disk_fails_and_leaves_the_old_file() {
    let rig = TestRig::new();
    let launcher = rig.probe("-output out", "fill out/big 4194304 + write out/small new");
    let ran = with_disk(
        launcher,
        "out",
        "1m",
        "printf old >out/big; run; status=$?; ls -A out; cat out/*; exit $status",
    );
    assert_eq!(
        ran.says(255, &["out/big: No space left on device"]).out(),
        "big\nsmall\noldnew"
    );
}

#[test]
fn a_stream_or_a_log_on_a_full_disk_is_never_a_pass() {
    let rig = TestRig::new();
    for commands in ["noise 1 70000 1 4096", "zeros 1 1000000"] {
        let ran = with_disk(rig.probe("", commands), "out", "64k", "run >out/stdout");
        ran.says(255, &["cannot write to stdout: No space left on device"]);
    }
    assert_eq!(
        with_disk(
            rig.probe("", "noise 2 70000 1 4096"),
            "out",
            "64k",
            "run 2>out/stderr"
        )
        .status,
        255
    );
    with_disk(rig.probe("-kernelLog out/log", ""), "out", "4k", "run")
        .says(255, &["out/log: No space left on device"]);
}
