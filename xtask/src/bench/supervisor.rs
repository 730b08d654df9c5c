//! Compares sysinit's example init `supervisor` with Debian's two builds of tini. Each runs as PID
//! 1 of a PID namespace.

use std::fs;
use std::path::Path;
use std::process::Stdio;

use anyhow::{Context, Result};
use sysinit_launcher::Arch;

use super::measure::{BenchLimit, BenchSession};
use crate::build::{example, guests};
use crate::tools::packages::{self, DebianPackage};
use crate::workspace::read;

const PEERS: [DebianPackage; 2] = [
    DebianPackage::new("tini", "/usr/bin/tini"),
    DebianPackage::new("tini", "/usr/bin/tini-static"),
];

/// The file size and the memory use of an init.
struct InitFootprint {
    file_bytes: f64,
    resident_kib: f64,
    /// The resident memory that is not backed by a file, and so cannot be shared between
    /// containers.
    anonymous_kib: f64,
}

pub fn measure(bench: &mut BenchSession) -> Result<()> {
    packages::install(&PEERS)?;
    let ours = footprint(bench, &example::build("supervisor", Arch::Amd64)?)?;
    for peer in PEERS {
        let theirs = footprint(bench, &peer.find().context("cannot find tini")?)?;
        let mut compare = |what: &str, figure: fn(&InitFootprint) -> f64| {
            let what = format!("{what}, in % of {}", peer.provides);
            bench.check(
                &what,
                100.0 * figure(&ours) / figure(&theirs),
                BenchLimit::Under(100.0),
            );
        };
        // Compare file sizes only with tini's static build. The file of the dynamic build does not
        // include libc, so that comparison would be unfair.
        if peer.provides.ends_with("-static") {
            compare("size", |footprint| footprint.file_bytes);
        }
        compare("resident memory", |footprint| footprint.resident_kib);
        compare("anonymous memory", |footprint| footprint.anonymous_kib);
    }
    Ok(())
}

/// Measures and prints the file size and the memory use of `init`. The memory use is read by a
/// child of that init, while the init is waiting for the child to exit.
fn footprint(bench: &BenchSession, init: &Path) -> Result<InitFootprint> {
    let mut launcher = bench.launcher();
    launcher
        .args(["-pidOne", "-addFile"])
        .arg(guests::probe(Arch::Amd64)?);
    launcher.arg(init).args(["--", "probe", "sleep", "500"]);
    launcher.args(["+", "read", "/proc/1/smaps_rollup"]);
    let memory = read(launcher.stdout(Stdio::piped()))?;
    let kib = |label: &str| -> Result<f64> {
        let line = memory.lines().find_map(|line| line.strip_prefix(label));
        let amount = line.with_context(|| format!("no {label} in\n{memory}"))?;
        Ok(amount.trim_end_matches("kB").trim().parse()?)
    };
    let footprint = InitFootprint {
        file_bytes: fs::metadata(init)?.len() as f64,
        resident_kib: kib("Rss:")?,
        anonymous_kib: kib("Anonymous:")?,
    };
    println!(
        "{}: {} bytes, {} KiB resident, {} KiB anonymous",
        init.file_name().unwrap_or_default().display(),
        footprint.file_bytes,
        footprint.resident_kib,
        footprint.anonymous_kib
    );
    Ok(footprint)
}
