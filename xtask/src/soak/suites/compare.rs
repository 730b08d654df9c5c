//! Compares a suite's results in a guest with its native results, and with the differences that the
//! manual lists.

use std::collections::BTreeSet;
use std::fs;

use anyhow::{Result, ensure};

use super::runner::{self, SuiteResults, TestResults};
use crate::workspace;

/// Prints the differences that remain with `-hostRoot`, and returns how many of them the
/// documentation `page` does not list.
pub fn count_unexplained(suite: &str, results: &SuiteResults, page: &str) -> Result<usize> {
    ensure!(
        !results.native.is_empty(),
        "no test of {suite} ran natively; see {}",
        runner::logs().display()
    );
    let page = fs::read_to_string(workspace::root().join(page))?;
    let mut names = BTreeSet::new();
    for side in [&results.native, &results.guest, &results.with_tools] {
        names.extend(side.keys().map(String::as_str));
    }
    let differing = |side: &TestResults| -> Vec<&str> {
        let differs = |name: &&str| verdict(&results.native, name) != verdict(side, name);
        names.iter().copied().filter(differs).collect()
    };
    let remaining = differing(&results.with_tools);
    println!(
        "{suite}: {} tests, {} differ, {} with -hostRoot",
        names.len(),
        differing(&results.guest).len(),
        remaining.len()
    );
    let mut unexplained = 0;
    for name in remaining {
        let native = verdict(&results.native, name);
        let guest = verdict(&results.with_tools, name);
        let line = format!("  {name}: {native} natively, {guest} in the guest");
        if is_explained(name, guest, &page) {
            println!("{line} (known)");
        } else {
            println!("{line}");
            unexplained += 1;
        }
    }
    Ok(unexplained)
}

fn verdict<'a>(side: &'a TestResults, name: &str) -> &'a str {
    side.get(name).map_or("absent", String::as_str)
}

/// Returns whether `page` lists the test. A listed test covers its subtests, but a failure is never
/// excused.
fn is_explained(name: &str, verdict: &str, page: &str) -> bool {
    let test = name.split('/').next().unwrap_or(name);
    page.contains(&format!("`{test}`")) && !verdict.to_lowercase().starts_with("fail")
}
