//! Measures the launcher's overhead as the runner of a project's tests.

use std::fs;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use sysinit_launcher::Arch;

use super::measure::{BenchLimit, BenchSession, hello, medians, timed};
use super::plain_qemu;
use crate::build::projects::{runner_variable, with_launcher};
use crate::workspace::read;

const MANIFEST: &str = r#"
[package]
name = "hundred"
edition = "2024"
[lib]
path = "lib.rs"
[workspace]
"#;

pub fn measure(bench: &mut BenchSession) -> Result<()> {
    large_working_directory(bench)?;
    one_guest_for_each_test(bench)
}

fn large_working_directory(bench: &mut BenchSession) -> Result<()> {
    let hello = hello(Arch::Amd64)?;
    let empty = tempfile::tempdir()?;
    let large = tempfile::tempdir()?;
    for number in 0..1000 {
        fs::write(large.path().join(number.to_string()), vec![1; 1_000_000])?;
    }
    rustix::fs::sync();
    let run_in = |directory: &Path| {
        let mut launcher = bench.launcher();
        launcher.arg("-workdir").arg(directory).arg(&hello);
        timed(launcher)
    };
    let [empty, large] = medians(15, [run_in(empty.path()), run_in(large.path())])?;
    bench.check(
        &format!("what a working directory of 1 GB adds to {empty:.3} s, in percent"),
        (large / empty - 1.0) * 100.0,
        BenchLimit::Under(20.0),
    );
    Ok(())
}

fn one_guest_for_each_test(bench: &mut BenchSession) -> Result<()> {
    let cases = [
        timed(plain_qemu::boot(Arch::Amd64)?),
        Box::new(|| hundred_tests(&bench.commands, "launcher")),
        Box::new(|| hundred_tests(&bench.commands, "launcher -standby=2s")),
    ];
    let [plain_boot, tests, with_standby] = medians(3, cases)?;
    bench.check(
        "what -standby adds to nextest's time, in percent",
        (with_standby / tests - 1.0) * 100.0,
        BenchLimit::AtMost(5.0),
    );
    bench.check(
        &format!("nextest runs 100 tests in {tests:.1} s; in plain boots"),
        tests / plain_boot,
        BenchLimit::AtMost(6.0),
    );
    Ok(())
}

/// Times nextest on 100 trivial tests, each in its own guest, two at a time.
///
/// `commands` is the directory that contains the `launcher` binary. The time excludes the build and
/// the first boot, and includes listing the tests.
fn hundred_tests(commands: &Path, runner: &str) -> Result<Duration> {
    let project = tempfile::tempdir()?;
    let body = "assert_eq!(std::os::unix::process::parent_id(), 1)";
    let tests: String = (0..100)
        .map(|number| format!("#[test]\nfn t{number}() {{ {body} }}\n"))
        .collect();
    fs::write(project.path().join("Cargo.toml"), MANIFEST)?;
    fs::write(project.path().join("lib.rs"), tests)?;
    let nextest = || -> Result<_> {
        let mut cargo = with_launcher(commands, "cargo")?;
        cargo
            .current_dir(&project)
            .env(runner_variable(), runner)
            .arg("nextest");
        Ok(cargo)
    };
    read(nextest()?.arg("list"))?;

    let start = Instant::now();
    let output = nextest()?.args(["run", "--test-threads=2"]).output()?;
    let time = start.elapsed();
    let log = String::from_utf8_lossy(&output.stderr);
    ensure!(
        output.status.success() && log.contains("100 passed"),
        "not all tests passed:\n{log}"
    );
    Ok(time)
}
