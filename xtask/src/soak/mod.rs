//! `cargo xtask soak`: runs the tests that take too long for CI.

mod ignored;
mod runs;
mod suites;

use anyhow::{Result, bail};
use argh::FromArgValue;

use crate::tools;

/// A group of long-running tests that `cargo xtask soak` can run.
#[derive(Clone, Copy, FromArgValue)]
pub enum Part {
    /// Thousands of runs on a saturated host.
    Runs,
    /// Thousands of combinations of shares, roots and outputs, checked against the host's files.
    Files,
    /// Third-party test suites, run natively and in a guest.
    Suites,
    /// The ignored tests, except those of `Lab` and `Limine`.
    Slow,
    /// The ignored tests that use KVM inside an emulated guest.
    Lab,
    /// The real Limine, from the directory that `SYSINIT_LIMINE` names.
    Limine,
}

const ALL: [Part; 5] = [Part::Runs, Part::Files, Part::Suites, Part::Slow, Part::Lab];

/// Runs the `parts`, or by default all parts that need no set-up by the user. `slice` limits
/// [`Part::Runs`] to one of its slices.
pub fn soak(parts: &[Part], slice: Option<u64>) -> Result<()> {
    let slices = match slice {
        None => 1..=runs::SLICES,
        Some(slice @ 1..=runs::SLICES) => slice..=slice,
        Some(_) => bail!("the slices are 1 to {}", runs::SLICES),
    };
    tools::install()?;
    let parts = if parts.is_empty() { &ALL } else { parts };
    for part in parts {
        match part {
            Part::Runs => slices.clone().try_for_each(runs::soak)?,
            Part::Files => ignored::files()?,
            Part::Suites => suites::soak()?,
            Part::Slow => ignored::slow()?,
            Part::Lab => ignored::lab()?,
            Part::Limine => ignored::limine()?,
        }
    }
    Ok(())
}
