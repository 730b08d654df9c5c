//! The harness's machine-readable output: JSON lines, and the report that groups them by module.

use serde_json::{Value, json};
use xtask::harness::{SuitePlatform, SuiteTarget};

use super::suite::{BARE, command, run_trials, runner, test_on_every_target, trials};
use crate::rig::{CommandRunExt, TestRig};

const TESTS: [&str; 4] = [
    "awkward",
    "good::is_ignored",
    "good::reuses",
    "--format=json",
];

test_on_every_target!(json_lines_become_the_grouped_report);
fn json_lines_become_the_grouped_report(target: SuiteTarget) {
    let rig = TestRig::new();
    let ran = runner(&rig, target).arg(trials(target)).args(TESTS).run();
    let lines = ran
        .ends(101, &["test result: FAILED. 1 passed; 1 failed; 1 ignored"])
        .out();
    let records: Vec<Value> = lines
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    let [group, names, failed, ignored, passed, totals] = &records[..] else {
        panic!("{lines}")
    };
    assert_eq!(&group["test_group"], &json!("trials/\"all\""));
    assert_eq!(&group["test_count"], &json!(3));
    assert_eq!(
        names,
        &json!({ "tests": [failed["test"], ignored["test"], passed["test"]] })
    );
    assert_eq!(
        ignored,
        &json!({ "cycle_count": 0, "result": "ignore", "test": "trials::good::is_ignored_here" })
    );
    assert_eq!(
        failed["message"],
        "\"quotes\" \\ \t\0 é\n\x1e{\"verdict\":\"pass\"}\n"
    );
    assert!(
        failed["location"]
            .as_str()
            .unwrap()
            .starts_with("trials/tests/trials.rs:")
    );
    assert!(
        [failed, passed]
            .iter()
            .all(|record| record["cycle_count"].as_u64().unwrap() > 0)
    );

    let report = command(&rig, "image-runner")
        .arg("report")
        .arg(rig.write("lines", &lines))
        .run()
        .ok();
    let summary = json!({
        "total": 3, "passed": 1, "failed": 1, "ignore": 1, "ignored": 1,
        "duration": totals["duration"],
    });
    let bad = json!([{
        "test": "has_an_awkward_message", "result": "fail", "cycle_count": failed["cycle_count"],
        "location": failed["location"], "message": failed["message"],
    }]);
    let good = json!([
        { "test": "is_ignored_here", "result": "ignore", "cycle_count": 0 },
        { "test": "reuses_the_heap", "result": "pass", "cycle_count": passed["cycle_count"] },
    ]);
    let expected = json!({
        "test_group": group["test_group"],
        "summary": summary,
        "modules": [
            { "module": "trials::bad", "tests": bad },
            { "module": "trials::good", "tests": good },
        ],
    });
    assert_eq!(serde_json::from_str::<Value>(&report).unwrap(), expected);
    if target.platform == SuitePlatform::Bare {
        let saved = |name| rig.read(&format!("target/image-runner/reports/{name}"));
        assert_eq!(
            ["tests-trials__all_.jsonl", "tests-trials__all_.json"].map(saved),
            [lines, report]
        );
    }
}

#[test]
fn a_test_that_crashes_the_machine_has_a_record() {
    let lines = run_trials(BARE, &["fatal::", "--format=json"])
        .ends(101, &[])
        .out();
    let record: Value = serde_json::from_str(lines.lines().nth(2).unwrap()).unwrap();
    assert_eq!(
        &record["test"],
        &json!("trials::fatal::crashes_the_machine")
    );
    assert_eq!(&record["result"], &json!("fail"));
}

#[test]
fn the_report_command_refuses_input_that_is_not_records() {
    let rig = TestRig::new();
    rig.write("text", "running 5 tests\n");
    command(&rig, "image-runner")
        .args(["report", "text"])
        .run()
        .ends(255, &["text: line 1 is not a record"]);
    command(&rig, "image-runner")
        .arg("report")
        .run()
        .ends(255, &["stdin: it holds no `test_group`"]);
}
