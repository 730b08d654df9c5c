//! Checks that `promises.txt` lists existing tests for each promise in docs/reliability.md.

use std::fs::read_to_string;
use std::process::Command;

use xtask::workspace;

use crate::rig::CommandRunExt;

const PROMISES: &str = include_str!("promises.txt");
/// The start of the header row of each table of promises in docs/reliability.md.
const HEADINGS: [&str; 3] = ["| Promise |", "| Fault |", "| A guest cannot |"];

fn promises_in_the_manual() -> Vec<String> {
    let manual = read_to_string(workspace::root().join("docs/reliability.md")).unwrap();
    let mut promises = Vec::new();
    for block in manual.split("\n\n") {
        if HEADINGS.iter().any(|heading| block.starts_with(heading)) {
            for row in block.lines().skip(2) {
                promises.push(row.split('|').nth(1).unwrap().trim().to_owned());
            }
        }
    }
    promises
}

#[test]
fn each_promise_is_tied_to_tests_that_exist() {
    let mut list = Command::new(std::env::current_exe().unwrap());
    let all_tests = list.arg("--list").run().ok();
    let mut tied = Vec::new();
    for entry in PROMISES.split("\n\n").skip(1) {
        let (promise, tests) = entry.split_once('\n').expect("a promise without a test");
        for test in tests.split_whitespace() {
            assert!(all_tests.contains(&format!("::{test}: test")), "{test}");
        }
        tied.push(promise);
    }
    assert!(tied.len() > 30);
    assert_eq!(tied, promises_in_the_manual());
}
