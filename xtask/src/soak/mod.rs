//! `cargo xtask soak`: runs the tests that take too long for CI.

mod ignored;
mod runs;
mod suites;

use anyhow::{Result, bail};
use argh::FromArgValue;

use crate::tools;

/// A group of long-running tests that `cargo xtask soak` can run.
#[derive(Clone, Copy, FromArgValue)]
pub enum SoakTestGroup {
    /// Thousands of launcher runs on a host whose CPUs are saturated.
    Runs,
    /// Thousands of combinations of `-share`, `-root` and `-output`, each followed by a check of
    /// which host files have changed.
    Files,
    /// Third-party test suites, run natively and in a guest.
    Suites,
    /// The slow end-to-end tests that are marked `#[ignore]`, except those that the other variants
    /// run.
    Slow,
    /// The `#[ignore]` tests that use KVM inside an emulated guest.
    Lab,
    /// The tests that boot the real Limine bootloader, from the directory that `SYSINIT_LIMINE`
    /// names.
    Limine,
}

const ALL: [SoakTestGroup; 5] = [
    SoakTestGroup::Runs,
    SoakTestGroup::Files,
    SoakTestGroup::Suites,
    SoakTestGroup::Slow,
    SoakTestGroup::Lab,
];

/// Runs the groups of tests in `parts`, or by default every group that needs no set-up by the user.
/// [`SoakTestGroup::Runs`] is divided into ten slices, and `slice` selects one of them instead of all.
pub fn soak(parts: &[SoakTestGroup], slice: Option<u64>) -> Result<()> {
    let slices = match slice {
        None => 1..=runs::SLICES,
        Some(slice @ 1..=runs::SLICES) => slice..=slice,
        Some(_) => bail!("the slices are 1 to {}", runs::SLICES),
    };
    tools::install()?;
    let parts = if parts.is_empty() { &ALL } else { parts };
    for part in parts {
        match part {
            SoakTestGroup::Runs => slices.clone().try_for_each(runs::soak)?,
            SoakTestGroup::Files => ignored::files()?,
            SoakTestGroup::Suites => suites::soak()?,
            SoakTestGroup::Slow => ignored::slow()?,
            SoakTestGroup::Lab => ignored::lab()?,
            SoakTestGroup::Limine => ignored::limine()?,
        }
    }
    Ok(())
}
