//! Timing commands, and holding figures against their limits.

use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use sysinit_launcher::Arch;

use crate::build::guests;
use crate::{standby, workspace};

pub struct Bench {
    /// The directory of the commands that are measured.
    pub commands: PathBuf,
    beyond_limits: Vec<String>,
}

pub enum Limit {
    AtLeast(f64),
    AtMost(f64),
    Under(f64),
}

impl Bench {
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

    /// Prints a figure with its limit, and remembers it if it is beyond that.
    pub fn check(&mut self, what: &str, figure: f64, limit: Limit) {
        let (is_within, limit) = match limit {
            Limit::AtLeast(limit) => (figure >= limit, format!("at least {limit}")),
            Limit::AtMost(limit) => (figure <= limit, format!("at most {limit}")),
            Limit::Under(limit) => (figure < limit, format!("under {limit}")),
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

/// The small static program that most figures are for.
pub fn hello(arch: Arch) -> Result<PathBuf> {
    guests::build("hello", arch, &["-static", "-s"])
}

/// Does something once, and tells how long that took.
pub type Timed<'a> = Box<dyn FnMut() -> Result<Duration> + 'a>;

pub fn time(command: &mut Command) -> Result<Duration> {
    let start = Instant::now();
    workspace::run(command)?;
    Ok(start.elapsed())
}

pub fn timed<'a>(mut command: Command) -> Timed<'a> {
    Box::new(move || time(&mut command))
}

/// Times `leaving`, a run with `-standby`, while a guest waits for it. The same run without that
/// flag, `taking`, then uses up the new guest, so that it serves no other way.
pub fn timed_with_standby<'a>(mut leaving: Command, mut taking: Command) -> Timed<'a> {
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

/// The median seconds of each, over `rounds` turns after one that is not counted.
pub fn medians<const N: usize>(rounds: usize, mut each: [Timed<'_>; N]) -> Result<[f64; N]> {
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

/// The time of each stage, as a launcher with `-debug` tells it.
pub fn stages(mut launcher: Command) -> Result<String> {
    let output = launcher.stderr(Stdio::piped()).output()?;
    let log = String::from_utf8_lossy(&output.stderr);
    let stages: Vec<&str> = log
        .lines()
        .filter_map(|line| line.strip_prefix("launcher: stage "))
        .collect();
    Ok(stages.join(", "))
}
