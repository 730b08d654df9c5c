//! Runs the end-to-end tests that are marked `#[ignore]`, and that a normal test run therefore
//! skips.

use anyhow::Result;

use crate::test::TestSuite;

/// The name prefix of the tests that use KVM inside an emulated guest.
const LAB: &str = "hosts::lab";
/// The name prefix of the tests that boot the real Limine.
const LIMINE: &str = "image::limine";
/// The name prefix of the tests that check the host's files after thousands of runs.
const FILES: &str = "host_files::";

pub fn files() -> Result<()> {
    run(|name| name.starts_with(FILES))
}

pub fn lab() -> Result<()> {
    run(|name| name.starts_with(LAB))
}

pub fn limine() -> Result<()> {
    run(|name| name.starts_with(LIMINE))
}

pub fn slow() -> Result<()> {
    run(|name| {
        ![FILES, LAB, LIMINE]
            .iter()
            .any(|prefix| name.starts_with(prefix))
    })
}

fn run(is_wanted: impl Fn(&str) -> bool) -> Result<()> {
    let suite = TestSuite::build()?;
    let ignored = suite.names(&["--ignored"])?;
    let mut names: Vec<&str> = ignored.iter().map(String::as_str).collect();
    names.retain(|name| is_wanted(name));
    suite.run_exactly(&names, &["--ignored".into()])
}
