//! `cargo xtask bench`: the figures of `docs/performance.md`. Whatever is compared runs in turns,
//! in one run.

mod boot;
mod image;
mod load;
mod measure;
mod peer;
mod plain_qemu;
mod programs;
mod runners;
mod start;
mod supervisor;

use anyhow::Result;
use argh::FromArgValue;
use measure::Bench;

use crate::{tools, workspace};

/// What can be measured.
#[derive(Clone, Copy, Debug, FromArgValue)]
pub enum Part {
    /// Cold and warm starts, and those with a waiting guest.
    Start,
    /// What users run: Go and Rust tests, a dynamic program, and Python.
    Programs,
    /// Large jobs, and the launcher's own size.
    Size,
    /// Bulk input and output.
    Streams,
    /// Many guests at once.
    Parallel,
    /// A large working directory, and nextest.
    Runners,
    /// `image-runner`'s own time.
    Image,
    /// The example `boot`, beside tiny-initramfs and initramfs-tools.
    Boot,
    /// The example `supervisor`, beside tini.
    Supervisor,
    /// virtme-ng, for comparison.
    Peer,
}

const USUAL: [Part; 7] = [
    Part::Start,
    Part::Programs,
    Part::Size,
    Part::Streams,
    Part::Parallel,
    Part::Runners,
    Part::Image,
];

/// Runs the `parts`, or the usual ones. It fails if a figure is beyond its limit.
pub fn bench(parts: &[Part]) -> Result<()> {
    tools::install()?;
    let commands = match std::env::var_os("SYSINIT_COMMANDS") {
        Some(directory) => directory.into(),
        None => workspace::commands("release")?,
    };
    let mut bench = Bench::new(commands);
    let parts = if parts.is_empty() { &USUAL } else { parts };
    for part in parts {
        println!("\n## {part:?}");
        match part {
            Part::Start => start::measure(&mut bench)?,
            Part::Programs => programs::measure(&mut bench)?,
            Part::Size => load::size(&mut bench)?,
            Part::Streams => load::streams(&mut bench)?,
            Part::Parallel => load::parallel(&bench)?,
            Part::Runners => runners::measure(&mut bench)?,
            Part::Image => image::measure(&mut bench)?,
            Part::Boot => boot::measure(&mut bench)?,
            Part::Supervisor => supervisor::measure(&mut bench)?,
            Part::Peer => peer::virtme_ng(&bench)?,
        }
    }
    bench.finish()
}
