//! Times typical programs in two kinds of run: a warm run, which restores its guest from a
//! snapshot, and a standby run, whose guest `-standby` has started in advance. The times are
//! compared with those of the baseline, another build of the launcher that `SYSINIT_BASELINE`
//! names.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result};

use super::measure::{BenchLimit, BenchSession, medians, stages, timed, timed_with_standby};
use crate::build::projects::{self, with_launcher};
use crate::tools::packages::{self, DebianPackage};
use crate::workspace::{self, entries, read};

const ROUNDS: usize = 11;
const PYTHON: DebianPackage = DebianPackage::new("python3", "/usr/bin/python3");

/// A program that the benchmark runs in a guest, and the limits on its run time.
struct BenchProgram {
    name: &'static str,
    directory: PathBuf,
    /// The launcher's arguments, which include the program.
    arguments: Vec<OsString>,
    /// The time limit for a run that restores a snapshot. The limit is a fraction of the time that
    /// the baseline, another build of the launcher, takes for the same run.
    warm_limit: f64,
    /// The time limit for a run whose guest `-standby` has started in advance. Like `warm_limit`,
    /// it is a fraction of the baseline's time for a run that restores a snapshot.
    standby_limit: f64,
}

impl BenchProgram {
    fn new(
        name: &'static str,
        directory: &Path,
        program: impl Into<OsString>,
        arguments: &[&str],
    ) -> Self {
        let mut all = vec![program.into()];
        all.extend(arguments.iter().map(OsString::from));
        Self {
            name,
            directory: directory.into(),
            arguments: all,
            warm_limit: 1.1,
            standby_limit: 1.0,
        }
    }

    fn run_by(&self, commands: &Path, flag: &str) -> Command {
        let mut launcher = workspace::launcher(commands);
        launcher
            .args(["-nokvm", flag])
            .args(&self.arguments)
            .current_dir(&self.directory)
            .env("CARGO_MANIFEST_DIR", &self.directory)
            .stdin(Stdio::null())
            .stdout(Stdio::null());
        launcher
    }
}

pub fn measure(bench: &mut BenchSession) -> Result<()> {
    packages::install(&[PYTHON])?;
    let directory = tempfile::tempdir()?;
    let directory = directory.path();
    let programs = [
        go_test(&bench.commands, directory)?,
        rust_test(&bench.commands, directory)?,
        BenchProgram::new("a dynamic program", directory, "/bin/true", &[]),
        BenchProgram::new(
            "Python",
            directory,
            "-hostRoot",
            &[PYTHON.provides, "-c", "pass"],
        ),
    ];
    for program in &programs {
        measure_one(bench, program)?;
    }
    Ok(())
}

/// Times one program, and compares the times with those of the launcher build that
/// `SYSINIT_BASELINE` names. If that variable is not set, the launcher is compared with itself, and
/// no limit applies.
fn measure_one(bench: &mut BenchSession, program: &BenchProgram) -> Result<()> {
    let name = program.name;
    let baseline = std::env::var_os("SYSINIT_BASELINE").map(PathBuf::from);
    let ours = |flag: &str| program.run_by(&bench.commands, flag);
    let mut theirs = program.run_by(baseline.as_ref().unwrap_or(&bench.commands), "-cold=false");
    theirs.env("LAUNCHER_CACHE", workspace::target("baseline-cache"));
    let cases = [
        timed(theirs),
        timed(ours("-cold=false")),
        timed_with_standby(ours("-standby=1m"), ours("-standby=0")),
    ];
    let [before, warm, standby] = medians(ROUNDS, cases)?;
    println!("{name}: warm {warm:.3} s, standby {standby:.3} s");
    println!("{name}: {}", stages(ours("-debug"))?);
    if baseline.is_some() {
        for (way, time, limit) in [
            ("warm", warm, program.warm_limit),
            ("standby", standby, program.standby_limit),
        ] {
            let what = format!("{name}: {way}, as a share of the baseline's {before:.3} s");
            bench.check(&what, time / before, BenchLimit::AtMost(limit));
        }
    }
    Ok(())
}

/// Builds a Go test binary, and returns it with the arguments that `go test` would pass. The
/// launcher recognises a Go test by the first of those arguments.
fn go_test(commands: &Path, directory: &Path) -> Result<BenchProgram> {
    projects::copy("go", &directory.join("go"))?;
    let package = directory.join("go/store");
    let binary = directory.join("store.test");
    let mut go = with_launcher(commands, "go")?;
    // `go test` strips the binaries that it runs, so strip this one too.
    go.args(["test", "-c", "-ldflags=-s -w", "-o"]).arg(&binary);
    read(go.current_dir(&package))?;
    let arguments = ["-test.paniconexit0", "-test.run=TestReadsItsFiles"];
    Ok(BenchProgram {
        warm_limit: 0.75,
        standby_limit: 0.5,
        ..BenchProgram::new("a Go test", &package, binary, &arguments)
    })
}

fn rust_test(commands: &Path, directory: &Path) -> Result<BenchProgram> {
    projects::copy("rust", &directory.join("rust"))?;
    let package = directory.join("rust/app");
    let mut cargo = with_launcher(commands, "cargo")?;
    cargo.args(["test", "--no-run", "--test=guest"]);
    read(
        cargo
            .env("CARGO_PROFILE_DEV_DEBUG", "true")
            .current_dir(&package),
    )?;
    let is_the_test = |path: &PathBuf| {
        path.extension().is_none() && path.to_string_lossy().contains("/deps/guest-")
    };
    let built = entries(&directory.join("rust/target/debug/deps"));
    let binary = built
        .into_iter()
        .find(is_the_test)
        .context("no test was built")?;
    Ok(BenchProgram {
        warm_limit: 0.75,
        ..BenchProgram::new("a Rust test", &package, binary, &["reads_its"])
    })
}
