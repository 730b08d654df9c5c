//! `-matrix`, which runs one program on several kernels.

use serde_json::Value;

use crate::rig::{CommandOutput, CommandRunExt, TestRig, signal, wait_until};

const KERNELS: &str = "-matrix debian:trixie -matrix debian:bookworm/cloud";

#[test]
fn each_kernel_gets_its_own_run_input_and_files() {
    let rig = TestRig::new();
    std::fs::create_dir(rig.path("directory")).unwrap();
    let flags = format!("{KERNELS} -output file -output directory -report report -kernelLog log");
    let ran = rig
        .probe(
            &flags,
            "uname + sleep 300 + cat + write file one + write directory/a two",
        )
        .run_with(b"input\n");
    ran.says(
        0,
        &[
            "kernel debian:trixie\n",
            "result",
            "debian:bookworm/cloud  ok",
        ],
    );
    let mut blocks: Vec<String> = ran
        .out()
        .split_inclusive("input\n")
        .map(|block| block[..11].into())
        .collect();
    blocks.sort();
    assert_eq!(blocks, ["x86_64 6.1.", "x86_64 6.12"]);
    for label in ["debian-trixie", "debian-bookworm-cloud"] {
        assert_eq!(
            [
                rig.read(&format!("file.{label}")),
                rig.read(&format!("directory/{label}/a"))
            ],
            ["one", "two"]
        );
        assert!(rig.read(&format!("log.{label}")).contains("Linux version"));
    }
    let report: Value = serde_json::from_str(&rig.read("report")).unwrap();
    assert!(
        report["runs"][1]["kernel"] == "debian:bookworm/cloud" && report["runs"][1]["status"] == 0,
        "{report}"
    );
}

#[test]
fn one_bad_kernel_fails_the_matrix_and_the_others_still_run() {
    let rig = TestRig::new();
    let ran = rig
        .probe("-matrix lost -matrix debian:trixie", "print ran")
        .run();
    assert_eq!(
        ran.says(
            255,
            &[
                "lost: No such file",
                "lost           error",
                "debian:trixie  ok"
            ]
        )
        .out(),
        "ran"
    );
    rig.probe(KERNELS, "exit 3").run().says(3, &["exit 3"]);
}

#[test]
fn flags_that_guests_cannot_share_are_refused() {
    for flag in ["-publish 8080:80", "-disk d:rw", "-gdb 1234", "-shell"] {
        TestRig::new()
            .probe(&format!("{KERNELS} {flag}"), "")
            .run()
            .says(255, &["with -matrix", "cannot share"]);
    }
}

#[test]
fn a_matrix_works_under_cargo_and_under_nextest_which_lists_tests_once() {
    let rig = TestRig::new();
    rig.write(
        "Cargo.toml",
        "[package]\nname = \"m\"\nedition = \"2021\"\n[lib]\ndoctest = false\n[workspace]\n",
    );
    rig.write(
        "src/lib.rs",
        "#[test]\nfn reads() { std::fs::read(\"Cargo.toml\").unwrap(); }\n",
    );
    let under = |tool: &str| {
        let script = format!(r#"CARGO_TARGET_X86_64_UNKNOWN_LINUX_GNU_RUNNER="$*" cargo {tool}"#);
        rig.launcher(&format!("-nokvm {KERNELS}"))
            .in_shell(&script)
            .run()
    };
    assert_eq!(
        under("test")
            .ends(0, &["debian:bookworm/cloud  ok"])
            .out()
            .matches("test reads ... ok")
            .count(),
        2
    );
    under("nextest run --no-capture")
        .ends(0, &["1 test run: 1 passed", "debian:bookworm/cloud  ok"]);
}

#[test]
fn a_signal_reaches_running_programs_keeps_their_output_and_starts_no_more_kernels() {
    let rig = TestRig::new();
    let flags = "-nokvm -matrix debian:trixie -matrix debian:trixie -report report -kernelLog log";
    let script =
        "trap 'echo trapped; exit 3' TERM; echo '<4>is up' > /dev/kmsg; while :; do :; done";
    let mut launcher = rig.launcher(&format!("{flags} sh -c"));
    // Restrict the launcher to one CPU, so that it runs the guests one after the other.
    let one_by_one =
        r#"exec taskset -c "$(awk '/Cpus_allowed_list/ { print $2 + 0 }' /proc/self/status)" "$@""#;
    let child = launcher.arg(script).in_shell(one_by_one).spawn().unwrap();
    wait_until("the program to start", || {
        let log = std::fs::read_to_string(rig.path("log.debian-trixie-1"));
        log.is_ok_and(|log| log.contains("is up"))
    });
    signal(child.id() as i32, 15);
    let ran = CommandOutput::from(child);
    assert_eq!(ran.ends(3, &["interrupted"]).out(), "trapped\n");
    assert_eq!(rig.json("report")["runs"][1]["outcome"], "failed");
}
