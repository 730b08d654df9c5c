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
pub enum BenchmarkGroup {
    /// The time to start a guest: by booting it, by restoring a snapshot, and by using a guest that
    /// `-standby` has started in advance.
    Start,
    /// Typical programs: Go and Rust tests, a dynamic program, and Python.
    Programs,
    /// Runs that send large files to the guest, and the size of the launcher's own binary.
    Size,
    /// The throughput of the guest program's standard streams.
    Streams,
    /// Many guests that run at the same time.
    Parallel,
    /// The launcher as a test runner: with a large working directory, and under nextest.
    Runners,
    /// The time that `image-runner` adds to QEMU's own.
    Image,
    /// sysinit's example init `boot`, compared with tiny-initramfs and initramfs-tools.
    Boot,
    /// sysinit's example init `supervisor`, compared with tini.
    Supervisor,
    /// The launcher compared with virtme-ng, a similar tool.
    Peer,
}

const DEFAULT_PARTS: [BenchmarkGroup; 7] = [
    BenchmarkGroup::Start,
    BenchmarkGroup::Programs,
    BenchmarkGroup::Size,
    BenchmarkGroup::Streams,
    BenchmarkGroup::Parallel,
    BenchmarkGroup::Runners,
    BenchmarkGroup::Image,
];

/// Runs the `parts`, or the default ones if the list is empty. Fails if a measurement misses its
/// limit.
pub fn bench(parts: &[BenchmarkGroup]) -> Result<()> {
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
            BenchmarkGroup::Start => start::measure(&mut bench)?,
            BenchmarkGroup::Programs => programs::measure(&mut bench)?,
            BenchmarkGroup::Size => load::size(&mut bench)?,
            BenchmarkGroup::Streams => load::streams(&mut bench)?,
            BenchmarkGroup::Parallel => load::parallel(&bench)?,
            BenchmarkGroup::Runners => runners::measure(&mut bench)?,
            BenchmarkGroup::Image => image::measure(&mut bench)?,
            BenchmarkGroup::Boot => boot::measure(&mut bench)?,
            BenchmarkGroup::Supervisor => supervisor::measure(&mut bench)?,
            BenchmarkGroup::Peer => peer::virtme_ng(&bench)?,
        }
    }
    bench.finish()
}
