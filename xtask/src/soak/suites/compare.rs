//! Compares a third-party suite's results in a guest with its results on the host, and checks that
//! this project's manual explains each difference.

use std::collections::BTreeSet;
use std::fs;

use anyhow::{Result, ensure};

use super::runner::{self, SuiteResults, TestResults};
use crate::workspace;

/// Prints each test whose result in a guest differs from its result on the host. A difference is
/// ignored if it goes away with `-hostRoot`, which gives the guest the host's programs. Returns how
/// many of the printed tests are not listed in `page`, which is the path of a page of the manual.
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

/// Returns whether the manual's `page` lists the test `name` as a known difference. Listing a test
/// covers its subtests too. A `verdict` of failure is never excused, even if the test is listed.
fn is_explained(name: &str, verdict: &str, page: &str) -> bool {
    let test = name.split('/').next().unwrap_or(name);
    page.contains(&format!("`{test}`")) && !verdict.to_lowercase().starts_with("fail")
}
