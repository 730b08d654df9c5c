//! Times commands, and checks measurements against their limits.

use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use sysinit_launcher::Arch;

use crate::build::guests;
use crate::{standby, workspace};

/// The state of one `cargo xtask bench` run: where the measured binaries are, and which
/// measurements have missed their limits so far.
pub struct BenchSession {
    /// The directory with the `launcher` and `image-runner` binaries that are measured.
    pub commands: PathBuf,
    beyond_limits: Vec<String>,
}

/// The bound that a measurement must satisfy.
pub enum BenchLimit {
    AtLeast(f64),
    AtMost(f64),
    Under(f64),
}

impl BenchSession {
    pub fn new(commands: PathBuf) -> Self {
        Self {
            commands,
            beyond_limits: Vec::new(),
        }
    }

    pub fn launcher(&self) -> Command {
        let mut launcher = workspace::launcher(&self.commands);
        launcher
            .arg("-nokvm")
            .stdin(Stdio::null())
            .stdout(Stdio::null());
        launcher
    }

    /// Prints a measurement with its limit, and records a failure if it misses the limit.
    pub fn check(&mut self, what: &str, figure: f64, limit: BenchLimit) {
        let (is_within, limit) = match limit {
            BenchLimit::AtLeast(limit) => (figure >= limit, format!("at least {limit}")),
            BenchLimit::AtMost(limit) => (figure <= limit, format!("at most {limit}")),
            BenchLimit::Under(limit) => (figure < limit, format!("under {limit}")),
        };
        let line = format!("{what}: {figure:.2} (limit: {limit})");
        if is_within {
            println!("{line}");
        } else {
            println!("{line} BEYOND THE LIMIT");
            self.beyond_limits.push(line);
        }
    }

    pub fn finish(self) -> Result<()> {
        ensure!(
            self.beyond_limits.is_empty(),
            "these figures are beyond their limits:\n{}",
            self.beyond_limits.join("\n")
        );
        Ok(())
    }
}

/// Builds the small static program that most benchmarks run.
pub fn hello(arch: Arch) -> Result<PathBuf> {
    guests::build("hello", arch, &["-static", "-s"])
}

/// A closure that runs a benchmark case once, and returns the elapsed time.
pub type TimedCase<'a> = Box<dyn FnMut() -> Result<Duration> + 'a>;

pub fn time(command: &mut Command) -> Result<Duration> {
    let start = Instant::now();
    workspace::run(command)?;
    Ok(start.elapsed())
}

pub fn timed<'a>(mut command: Command) -> TimedCase<'a> {
    Box::new(move || time(&mut command))
}

/// Returns a benchmark case that times a run whose guest is already waiting, because an earlier run
/// had the flag `-standby`.
///
/// `leaving` is the launcher command with `-standby`. It runs twice: the first run leaves a guest
/// waiting, and the second run uses that guest and is timed. `taking` is the same command without
/// the flag. It runs last and uses up the guest that the second run left, so that no other case
/// benefits from that guest.
pub fn timed_with_standby<'a>(mut leaving: Command, mut taking: Command) -> TimedCase<'a> {
    let cache = workspace::cache();
    Box::new(move || {
        workspace::run(&mut leaving)?;
        standby::await_newest(&cache)?;

        let time = time(&mut leaving)?;
        standby::await_newest(&cache)?;
        workspace::run(&mut taking)?;
        Ok(time)
    })
}

/// Runs all the benchmark cases in `each` one after another, and repeats that `rounds` times after
/// one warm-up round. Returns each case's median time in seconds.
pub fn medians<const N: usize>(rounds: usize, mut each: [TimedCase<'_>; N]) -> Result<[f64; N]> {
    for warm_up in &mut each {
        warm_up()?;
    }
    let mut times = [const { Vec::new() }; N];
    for _ in 0..rounds {
        for (work, times) in each.iter_mut().zip(&mut times) {
            times.push(work()?);
        }
    }
    Ok(times.map(|mut times| {
        times.sort();
        times[times.len() / 2].as_secs_f64()
    }))
}

/// Runs the `launcher` command, which must include the flag `-debug`, and returns the time that its
/// log gives for each stage of the run.
pub fn stages(mut launcher: Command) -> Result<String> {
    let output = launcher.stderr(Stdio::piped()).output()?;
    let log = String::from_utf8_lossy(&output.stderr);
    let stages: Vec<&str> = log
        .lines()
        .filter_map(|line| line.strip_prefix("launcher: stage "))
        .collect();
    Ok(stages.join(", "))
}
