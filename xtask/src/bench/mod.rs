//! `cargo xtask bench`: measures the figures in `docs/performance.md`. Cases that are compared with
//! each other are interleaved in one session.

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
use measure::BenchSession;

use crate::{tools, workspace};

/// A group of benchmarks that `cargo xtask bench` can run.
#[derive(Clone, Copy, Debug, FromArgValue)]
pub enum BenchPart {
    /// Cold starts, warm starts, and starts from a standby guest.
    Start,
    /// Typical programs: Go and Rust tests, a dynamic program, and Python.
    Programs,
    /// Large jobs, and the launcher's own size.
    Size,
    /// Bulk input and output.
    Streams,
    /// Many guests at once.
    Parallel,
    /// A large working directory, and nextest.
    Runners,
    /// `image-runner`'s overhead.
    Image,
    /// The example `boot`, compared with tiny-initramfs and initramfs-tools.
    Boot,
    /// The example `supervisor`, compared with tini.
    Supervisor,
    /// virtme-ng, for comparison.
    Peer,
}

const DEFAULT_PARTS: [BenchPart; 7] = [
    BenchPart::Start,
    BenchPart::Programs,
    BenchPart::Size,
    BenchPart::Streams,
    BenchPart::Parallel,
    BenchPart::Runners,
    BenchPart::Image,
];

/// Runs the `parts`, or the default ones if the list is empty. Fails if a measurement misses its
/// limit.
pub fn bench(parts: &[BenchPart]) -> Result<()> {
    tools::install()?;
    let commands = match std::env::var_os("SYSINIT_COMMANDS") {
        Some(directory) => directory.into(),
        None => workspace::commands("release")?,
    };
    let mut bench = BenchSession::new(commands);
    let parts = if parts.is_empty() {
        &DEFAULT_PARTS
    } else {
        parts
    };
    for part in parts {
        println!("\n## {part:?}");
        match part {
            BenchPart::Start => start::measure(&mut bench)?,
            BenchPart::Programs => programs::measure(&mut bench)?,
            BenchPart::Size => load::size(&mut bench)?,
            BenchPart::Streams => load::streams(&mut bench)?,
            BenchPart::Parallel => load::parallel(&bench)?,
            BenchPart::Runners => runners::measure(&mut bench)?,
            BenchPart::Image => image::measure(&mut bench)?,
            BenchPart::Boot => boot::measure(&mut bench)?,
            BenchPart::Supervisor => supervisor::measure(&mut bench)?,
            BenchPart::Peer => peer::virtme_ng(&bench)?,
        }
    }
    bench.finish()
}
