//! Runs third-party test suites natively and in a guest, and compares the results test by test.

mod compare;
mod crates;
mod go;
mod runner;

use anyhow::{Result, ensure};
use compare::count_unexplained;
use runner::ThirdPartySuiteRunner;

/// Runs the third-party test suites natively and in guests. Fails if a test's result in a guest
/// differs from its native result. Two kinds of difference are excused: one that goes away with
/// `-hostRoot`, which gives the guest the host's programs, and one that the manual explains.
///
/// `SYSINIT_SOAK` selects suites by name. The output of `go` and `cargo` is kept in `target/soak`.
pub fn soak() -> Result<()> {
    let soak = ThirdPartySuiteRunner::new()?;
    let mut counts = Vec::new();
    for package in go::PACKAGES {
        if is_picked(package) {
            let results = go::run(&soak, package)?;
            counts.push(count_unexplained(package, &results, "docs/go.md")?);
        }
    }
    for (name, version) in crates::CRATES {
        if is_picked(name) {
            let results = crates::run(&soak, name, version)?;
            counts.push(count_unexplained(name, &results, "docs/rust.md")?);
        }
    }
    ensure!(!counts.is_empty(), "SYSINIT_SOAK names no suite");
    let unexplained: usize = counts.iter().sum();
    ensure!(
        unexplained == 0,
        "{unexplained} tests differ for no known cause; see {}",
        runner::logs().display()
    );
    Ok(())
}

fn is_picked(suite: &str) -> bool {
    match std::env::var("SYSINIT_SOAK") {
        Ok(names) => names.split(',').any(|name| name == suite),
        Err(_) => true,
    }
}
