//! Tests of the launcher as Go's runner: `go test -exec launcher` and `go run -exec launcher`.

use std::process::Command;

use serde_json::Value;
use xtask::workspace;

use super::project::{CLOUD, SampleProject, assert_prints, start_of};
use crate::rig::{CommandRunExt, small_kernel};

#[test]
fn a_go_test_reads_testdata_and_its_module_and_its_writes_are_discarded() {
    let project = SampleProject::new("go");
    let mut go = project.go_test("-v ./...");
    go.env("GODEBUG", "panicnil=1")
        .env("GOAUTH", "a-secret")
        .env("GITHUB_TOKEN", "a-secret");
    let log = assert_prints(
        &mut go,
        0,
        &[
            "PASS: TestReadsItsFiles",
            "PASS: TestWrites",
            "GODEBUG=panicnil=1",
        ],
    );
    assert!(!log.contains("a-secret"), "{log}");
    assert!(!project.path("store/litter").exists());
}

#[test]
fn a_test_reads_the_rest_of_its_go_workspace() {
    let project = SampleProject::new("go");
    project.write("go.work", "go 1.26\nuse ./store\n");
    project.write("store/go.mod", "module example.test/store\ngo 1.26\n");
    assert_prints(
        &mut project.go_test("-v ./store"),
        0,
        &["PASS: TestReadsItsFiles"],
    );
}

#[test]
fn a_module_that_was_entered_through_a_link_is_found_under_both_names() {
    let project = SampleProject::new("go");
    let link = project.rig.path("link");
    std::os::unix::fs::symlink(project.root(), &link).unwrap();
    assert_prints(
        project
            .go_test("-v ./store")
            .current_dir(&link)
            .env("PWD", &link),
        0,
        &["PASS: TestReadsItsFiles"],
    );
}

#[test]
fn go_run_has_its_directory_also_when_the_program_comes_from_gos_cache() {
    let project = SampleProject::new("go");
    for _ in 0..2 {
        assert_prints(
            &mut project.tool("go run -exec launcher ./cmd/where"),
            0,
            &["1 of the module"],
        );
    }
}

#[test]
fn a_go_program_that_go_did_not_start_sees_no_directory() {
    let project = SampleProject::new("go");
    assert_prints(
        &mut project.tool("go build -o go-builder/where ./cmd/where"),
        0,
        &[],
    );
    assert_eq!(
        assert_prints(&mut project.tool("launcher go-builder/where"), 0, &[]),
        "1 \n"
    );
}

#[test]
fn json_stays_valid_when_a_test_fails() {
    let project = SampleProject::new("go");
    let ran = project.go_test("-json ./store -fail").run();
    let events: Vec<Value> = ran
        .ends(1, &[])
        .out()
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    let has = |test: &str, action: &str| {
        events
            .iter()
            .any(|event| event["Test"] == test && event["Action"] == action)
    };
    assert!(
        has("TestVerdict", "fail") && has("TestReadsItsFiles", "pass"),
        "{ran:?}"
    );
}

#[test]
fn without_9p_the_package_is_copied_and_so_is_a_small_module() {
    let project = SampleProject::new("go");
    assert_prints(
        project
            .go_test("-memprofile mem.out ./store")
            .env("QEMU_KERNEL", CLOUD),
        0,
        &["ok"],
    );
    super::go_files::check_profile(&project.path("mem.out"), "alloc_space");
    std::fs::File::create(project.path("large"))
        .unwrap()
        .set_len(17 << 20)
        .unwrap();
    let log = assert_prints(
        project.go_test("./store").env("QEMU_KERNEL", CLOUD),
        1,
        &["../shared.txt: no such file"],
    );
    assert!(!log.contains("b.txt"), "{log}");
}

#[test]
#[ignore = "it fills a new cache; `cargo xtask soak slow` runs it"]
fn eight_packages_start_on_an_empty_cache_which_then_survives_being_archived() {
    let project = SampleProject::new("go");
    for number in 0..8 {
        let body = format!("println(\"I am {number}\"); if {number} % 2 == 1 {{ t.Fail() }}");
        let source =
            format!("package p\nimport \"testing\"\nfunc TestIt(t *testing.T) {{ {body} }}\n");
        project.write(&format!("many/p{number}/p_test.go"), source);
    }
    let kernel = small_kernel::image();
    let cache = project.rig.path("cache");
    let go_test = |args: &str| {
        let mut go = project.go_test(args);
        go.env("QEMU_KERNEL", &kernel).env("LAUNCHER_CACHE", &cache);
        go
    };
    let log = assert_prints(&mut go_test("-v -p 8 ./many/..."), 1, &[]);
    let lines: Vec<&str> = log
        .lines()
        .filter(|line| line.starts_with("I am") || line.contains("/many/p"))
        .collect();
    assert_eq!(lines.len(), 16, "{log}");
    for (number, pair) in lines.chunks(2).enumerate() {
        assert_eq!(pair[0], format!("I am {number}"));
        assert!(
            pair[1].starts_with(["ok", "FAIL"][number % 2])
                && pair[1].contains(&format!("/p{number}")),
            "{log}"
        );
    }

    let snapshots = || {
        let mut find = Command::new("find");
        workspace::read(
            find.arg(&cache)
                .args(["-path", "*/snapshot-*/ram", "-printf", "%P %i\n"]),
        )
        .unwrap()
    };
    let restore = "tar -cSf cache.tar cache; mv cache old; tar -xf cache.tar";
    assert_prints(
        project.shell(restore).current_dir(project.rig.dir()),
        0,
        &[],
    );
    let restored = snapshots();
    project.write("many/p0/.launcher-args", "-report=report.json");
    assert_prints(&mut go_test("./many/p0"), 0, &[]);
    assert_eq!(start_of(&project.path("many/p0/report.json")), "warm");
    assert!(
        !restored.is_empty() && snapshots() == restored,
        "{restored}\nbecame\n{}",
        snapshots()
    );
}
