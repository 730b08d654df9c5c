//! `cargo xtask fuzz`: running the targets in `tests/fuzz`.

pub mod samples;

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use samples::{FuzzedParser, PARSERS};

use crate::tools::packages::{self, DebianPackage};
use crate::workspace::{self, cargo, command, read, run};

/// The rustc flags that add libFuzzer's coverage instrumentation. All work on a stable compiler.
const COVERAGE: [&str; 6] = [
    "-Cpasses=sancov-module",
    "-Cllvm-args=-sanitizer-coverage-level=4",
    "-Cllvm-args=-sanitizer-coverage-inline-8bit-counters",
    "-Cllvm-args=-sanitizer-coverage-pc-table",
    "-Cllvm-args=-sanitizer-coverage-trace-compares",
    "--cfg=fuzzing",
];
const SEEDS: u64 = 60;

/// Fuzzes all parsers at once for this `time`, and prints each fuzzer's statistics.
///
/// The corpus, the log and any input that broke one of a parser's invariants are kept in
/// `target/fuzz/NAME`.
pub fn fuzz(time: Duration) -> Result<()> {
    let programs = build()?;
    let mut fuzzers = Vec::new();
    for parser in &PARSERS {
        fuzzers.push(prepare(parser, &programs, time)?);
    }
    let statuses: Vec<_> = thread::scope(|scope| {
        let mut running = Vec::new();
        for fuzzer in &mut fuzzers {
            running.push(scope.spawn(|| fuzzer.status()));
        }
        running.into_iter().map(|fuzzer| fuzzer.join()).collect()
    });
    let mut failed = Vec::new();
    for (parser, status) in PARSERS.iter().zip(statuses) {
        print_figures(parser)?;
        if !status.expect("a thread panicked")?.success() {
            failed.push(log_of(parser).display().to_string());
        }
    }
    ensure!(
        failed.is_empty(),
        "a fuzzer found a fault; see {}",
        failed.join(" and ")
    );
    Ok(())
}

/// Builds the fuzz targets, and returns their directory.
fn build() -> Result<PathBuf> {
    packages::install(&[DebianPackage::new("g++", "g++")])?;
    let version = read(cargo().arg("-vV"))?;
    let host = version
        .lines()
        .find_map(|line| line.strip_prefix("host: "))
        .context("cargo names no host")?;
    let directory = workspace::target("fuzz");
    // Pass `--target` even though it is the host's, so that the coverage flags do not apply to
    // build scripts. Those are not linked with libFuzzer.
    run(cargo()
        .args(["build", "--manifest-path=tests/fuzz/Cargo.toml"])
        .args(["--target", host])
        .env("CARGO_TARGET_DIR", &directory)
        .env("CARGO_ENCODED_RUSTFLAGS", COVERAGE.join("\x1f")))?;
    Ok(directory.join(host).join("debug"))
}

fn directory_of(parser: &FuzzedParser) -> PathBuf {
    workspace::target(&format!("fuzz/{}", parser.name))
}

fn log_of(parser: &FuzzedParser) -> PathBuf {
    directory_of(parser).join("log")
}

/// Fills the parser's corpus with generated valid inputs, and returns the command that fuzzes the
/// parser for this `time`.
fn prepare(parser: &FuzzedParser, programs: &Path, time: Duration) -> Result<Command> {
    let corpus = directory_of(parser).join("corpus");
    fs::create_dir_all(&corpus)?;
    for seed in 0..SEEDS {
        let sample = parser.sample(seed)?;
        fs::write(corpus.join(format!("seed-{seed}")), sample.bytes)?;
    }
    // Ask for at least one second, because libFuzzer takes 0 seconds to mean no limit.
    let seconds = time.as_secs().max(1);
    let mut fuzzer = command("nice");
    fuzzer
        .arg(programs.join(parser.name))
        .arg(&corpus)
        .arg(format!("-max_total_time={seconds}"))
        .args(["-max_len=8192", "-timeout=120", "-rss_limit_mb=1024"])
        .arg("-print_final_stats=1")
        .current_dir(directory_of(parser))
        .stderr(File::create(log_of(parser))?);
    Ok(fuzzer)
}

fn print_figures(parser: &FuzzedParser) -> Result<()> {
    let log = fs::read(log_of(parser))?;
    let log = String::from_utf8_lossy(&log);
    let last_word_after = |mark: &str| match log.rsplit_once(mark) {
        Some((_, rest)) => rest.split_whitespace().next().unwrap_or("?"),
        None => "?",
    };
    println!(
        "{:<9} {:>10} executions, {:>5} edges, {:>4} MB at most",
        parser.name,
        last_word_after("number_of_executed_units:"),
        last_word_after(" cov:"),
        last_word_after("peak_rss_mb:"),
    );
    Ok(())
}
