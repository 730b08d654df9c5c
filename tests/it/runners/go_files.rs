//! Tests of the `go test` flags that name host files, such as `-cpuprofile`, when the test runs in
//! a guest.

use std::path::Path;
use std::process::Command;

use xtask::tools::go;

use super::project::{SampleProject, assert_prints, files_below};
use crate::rig::CommandRunExt;

/// Each `go test` flag that writes a profile, with a word that the profile contains.
const PROFILES: [(&str, &str); 4] = [
    ("cpuprofile", "nanoseconds"),
    ("memprofile", "alloc_space"),
    ("blockprofile", "contentions"),
    ("mutexprofile", "contentions"),
];

/// Asserts that the profile at `path` is intact and contains `word`. A profile is a gzip file, so
/// its checksum reveals any changed or missing byte.
#[track_caller]
pub fn check_profile(path: &Path, word: &str) {
    assert!(
        Command::new("gzip")
            .arg("-dc")
            .arg(path)
            .run()
            .ok()
            .contains(word),
        "{}",
        path.display()
    );
}

#[track_caller]
fn check_trace(path: &Path) {
    let trace = std::fs::read(path).unwrap();
    assert!(
        trace.starts_with(b"go 1.") && trace.windows(11).any(|name| name == b"testing.(*T"),
        "{}",
        path.display()
    );
}

#[test]
fn the_launcher_knows_every_flag_of_gos_testing_package_that_names_a_file() {
    let known = include_str!("../../../launcher/src/inspect/runner/go.rs");
    let mut naming = Vec::new();
    for file in ["testing.go", "fuzz.go", "benchmark.go"] {
        let source = std::fs::read_to_string(go::root().join("src/testing").join(file)).unwrap();
        let flags = source
            .lines()
            .filter_map(|line| line.split_once("flag.String(\"test.")?.1.split_once('"'));
        let names_file = |help: &str| ["file", "dir"].iter().any(|word| help.contains(word));
        naming.extend(
            flags
                .filter(|(_, help)| names_file(help))
                .map(|(name, _)| format!("\"{name}\"")),
        );
    }
    assert!(
        naming.len() >= 10 && naming.iter().all(|name| known.contains(name)),
        "{naming:?}"
    );
}

#[test]
fn profiles_come_back_from_a_failed_test_by_relative_and_absolute_paths() {
    let project = SampleProject::new("go");
    let elsewhere = project
        .rig
        .write("else, where/other", "")
        .with_file_name("");
    for directory in [Path::new(""), &elsewhere] {
        let mut go = project.go_test("./store");
        for flag in PROFILES
            .map(|(flag, _)| flag)
            .into_iter()
            .chain(["trace", "coverprofile"])
        {
            go.arg(format!("-{flag}"))
                .arg(directory.join(format!("my {flag},1")));
        }
        assert_prints(go.arg("-fail"), 1, &["failing as asked"]);
        let file = |flag: &str| project.root().join(directory).join(format!("my {flag},1"));
        for (flag, word) in PROFILES {
            check_profile(&file(flag), word);
        }
        check_trace(&file("trace"));
        let coverage = std::fs::read_to_string(file("coverprofile")).unwrap();
        assert!(
            coverage.starts_with("mode: set\n") && coverage.contains(" 1 1\n"),
            "{coverage}"
        );
    }
}

#[test]
fn the_output_directory_gets_profiles_artifacts_and_the_tests_own_files() {
    let project = SampleProject::new("go");
    project.write("out/earlier", "mine");
    assert_prints(
        &mut project.go_test("-outputdir out -artifacts -memprofile mem ./store -fail"),
        1,
        &["failing as asked"],
    );
    let files = files_below(&project.path("out"));
    assert!(
        files[0].starts_with("_artifacts/store/TestWrites/")
            && files[1..] == ["earlier", "mem", "result"]
    );
    assert_eq!(project.read(&format!("out/{}", files[0])), "kept");
}

#[test]
fn the_repository_as_output_directory_is_merged() {
    let project = SampleProject::new("go");
    let mut expected = files_below(&project.root());
    assert_prints(
        &mut project.go_test("-outputdir . -run OutputDirectory ./store"),
        0,
        &[],
    );
    expected.push("result".into());
    expected.sort();
    assert_eq!(files_below(&project.root()), expected);
}

#[test]
fn a_test_binary_run_by_hand_brings_back_its_coverage_directory_and_its_log() {
    let project = SampleProject::new("go");
    project.write("counters/other", "");
    assert_prints(&mut project.tool("go test -c -cover ./store"), 0, &[]);
    let line = "launcher -workdir store ./store.test -test.skip Files \
        -test.gocoverdir ../counters -test.testlogfile=log";
    assert_prints(&mut project.tool(line), 0, &["coverage: 80.0%"]);
    let files = files_below(&project.path("counters"));
    assert!(
        files.len() == 3
            && files[0].starts_with("covcounters.")
            && files[1].starts_with("covmeta."),
        "{files:?}"
    );
    assert!(project.read("store/log").contains("open litter"));
}

#[test]
#[ignore = "it rebuilds Go's library for fuzzing; `cargo xtask soak slow` runs it"]
fn fuzzing_keeps_its_cache_and_brings_back_the_failing_input() {
    let project = SampleProject::new("go");
    let fuzz = |args: &str| {
        let mut go = project.go_test(&format!("./store -run ^$ -fuzz Size {args}"));
        go.arg(format!(
            "-test.fuzzcachedir={}",
            project.rig.path("found").display()
        ));
        go
    };
    assert_prints(&mut fuzz("-fuzztime 300x"), 0, &["0/1 completed"]);
    let found = files_below(&project.rig.path("found/FuzzSize")).len();
    assert!(found > 0);
    assert_prints(
        &mut fuzz("-fuzzminimizetime 1x -fail"),
        1,
        &[&format!("0/{} completed", found + 1), "failing as asked"],
    );
    let [input] = &files_below(&project.path("store/testdata/fuzz"))[..] else {
        panic!("expected exactly one failing input")
    };
    assert!(
        project
            .read(&format!("store/testdata/fuzz/{input}"))
            .starts_with("go test fuzz v1\n")
    );
}

#[test]
fn no_go_test_flag_rewrite_leaves_the_files_in_the_guest() {
    let project = SampleProject::new("go");
    assert_prints(
        project
            .go_test("-memprofile mem ./store")
            .env("VIRTRUN_ARGS", "-noGoTestFlagRewrite"),
        0,
        &["ok"],
    );
    assert!(!project.path("mem").exists());
}

#[test]
fn a_test_binary_that_is_pid_one_sends_its_files_over_consoles() {
    let project = SampleProject::new("go-init");
    let mut go = project.go_test("-v -coverprofile cover -trace trace");
    for (flag, _) in PROFILES {
        go.arg(format!("-{flag}=my {flag},1"));
    }
    assert_prints(&mut go, 1, &["PASS: TestIsPidOne", "failing on purpose"]);
    for (flag, word) in PROFILES {
        check_profile(&project.path(&format!("my {flag},1")), word);
    }
    check_trace(&project.path("trace"));
    assert!(project.read("cover").contains("init/init.go:"));
    assert_prints(
        &mut project.go_test("-artifacts"),
        1,
        &["_artifacts", "only files come back"],
    );
}

#[test]
fn a_matrix_gives_one_profile_and_valid_json() {
    let project = SampleProject::new("go");
    for start in crate::rig::WARM_AND_COLD {
        let flags = format!("-nokvm {start} -matrix debian:trixie -matrix debian:bookworm/cloud");
        let mut test =
            project.go_test("-json -covermode count -coverprofile cover.out -run Size ./store");
        let ran = test.env("LAUNCHER_ARGS", flags).run();
        let events: Vec<serde_json::Value> = ran
            .ok()
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect();
        assert_eq!(events.last().unwrap()["Action"], "pass");
        let both = project.read("cover.out");
        assert_prints(
            &mut project.tool("go tool cover -func cover.out"),
            0,
            &["Size"],
        );

        assert_prints(
            &mut project.go_test("-covermode count -coverprofile cover.out -run Size ./store"),
            0,
            &[],
        );
        let total = |profile: &str| -> u32 {
            profile
                .lines()
                .skip(1)
                .map(|line| line.rsplit(' ').next().unwrap().parse::<u32>().unwrap())
                .sum()
        };
        let one = project.read("cover.out");
        assert!(
            total(&one) > 0 && total(&both) == 2 * total(&one),
            "{both}{one}"
        );
        assert_eq!(both.lines().count(), one.lines().count());
    }
}
