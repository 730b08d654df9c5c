//! Benchmarks of the launcher under load: large programs and files, long input and output streams,
//! and many parallel guests.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use sysinit_launcher::Arch;

use super::measure::{BenchLimit, BenchSession, hello, medians, time, timed};
use crate::build::guests;
use crate::workspace::{self, entries};

const MEBIBYTE: u64 = 1 << 20;

/// The throughput that the benchmark requires between the host and a guest's standard streams on
/// one architecture, in MiB/s.
struct MinStdioThroughput {
    arch: Arch,
    to_host: f64,
    to_guest: f64,
}

const MIN_THROUGHPUT: [MinStdioThroughput; 3] = [
    MinStdioThroughput {
        arch: Arch::Amd64,
        to_host: 232.0,
        to_guest: 60.0,
    },
    MinStdioThroughput {
        arch: Arch::Arm64,
        to_host: 154.0,
        to_guest: 30.0,
    },
    MinStdioThroughput {
        arch: Arch::Riscv64,
        to_host: 189.0,
        to_guest: 10.0,
    },
];

pub fn size(bench: &mut BenchSession) -> Result<()> {
    let directory = tempfile::tempdir()?;
    let hello = hello(Arch::Amd64)?;
    let job = |megabytes: usize| -> Result<Command> {
        let file = directory.path().join(megabytes.to_string());
        let mut bytes = vec![0; megabytes * 1_000_000];
        fastrand::fill(&mut bytes);
        fs::write(&file, bytes)?;
        let mut launcher = bench.launcher();
        launcher.arg("-addFile").arg(file).arg(&hello);
        Ok(launcher)
    };
    let [one, ten, hundred] = medians(5, [timed(job(1)?), timed(job(10)?), timed(job(100)?)])?;
    let peak = peak_memory(job(100)?)?;
    let size = fs::metadata(bench.commands.join("launcher"))?.len() as f64 / MEBIBYTE as f64;

    println!("jobs of 1, 10 and 100 MB take {one:.2}, {ten:.2} and {hundred:.2} s");
    let growth = f64::max(ten / one, hundred / ten);
    bench.check(
        "the time's growth for ten times the job",
        growth,
        BenchLimit::AtMost(10.0),
    );
    bench.check(
        "the launcher's peak memory, in MiB",
        peak,
        BenchLimit::Under(32.0),
    );
    bench.check("the launcher's size, in MiB", size, BenchLimit::AtMost(4.0));
    bench.check(
        "the same without `fetch`",
        size_without_fetch()?,
        BenchLimit::AtMost(2.5),
    );
    Ok(())
}

/// Builds the launcher without the feature `fetch`, and returns its size in MiB.
fn size_without_fetch() -> Result<f64> {
    let directory = workspace::target("without-fetch");
    let mut cargo = workspace::cargo();
    cargo.args([
        "build",
        "--release",
        "--package=sysinit-launcher",
        "--no-default-features",
    ]);
    workspace::read(cargo.env("CARGO_TARGET_DIR", &directory))?;
    Ok(fs::metadata(directory.join("release/launcher"))?.len() as f64 / MEBIBYTE as f64)
}

pub fn streams(bench: &mut BenchSession) -> Result<()> {
    const MEBIBYTES: u64 = 128;
    let input = tempfile::NamedTempFile::new()?;
    input.as_file().set_len(MEBIBYTES * MEBIBYTE)?;
    for MinStdioThroughput {
        arch,
        to_host,
        to_guest,
    } in MIN_THROUGHPUT
    {
        let program = guests::probe(arch)?;
        let probe = |commands: &[&str]| {
            let mut launcher = bench.launcher();
            launcher.arg(&program).args(commands);
            launcher
        };
        let cases = [
            timed(probe(&[])),
            timed(probe(&["zeros", "1", &MEBIBYTES.to_string()])),
            Box::new(|| time(probe(&["count"]).stdin(input.reopen()?))),
            Box::new(|| {
                let mut cat = Command::new("cat")
                    .arg(input.path())
                    .stdout(Stdio::piped())
                    .spawn()?;
                let time = time(probe(&["count"]).stdin(cat.stdout.take().context("no pipe")?));
                cat.wait()?;
                time
            }),
        ];
        let [idle, writing, reading, piped] = medians(3, cases)?;
        let rate = |seconds: f64| MEBIBYTES as f64 / (seconds - idle);
        let what = |way: &str| format!("{arch}: {way}, in MiB/s");
        bench.check(
            &what("guest to host"),
            rate(writing),
            BenchLimit::AtLeast(to_host),
        );
        bench.check(
            &what("host to guest"),
            rate(reading),
            BenchLimit::AtLeast(to_guest),
        );
        bench.check(
            &what("host to guest, from a pipe"),
            rate(piped),
            BenchLimit::AtLeast(to_guest),
        );
    }
    Ok(())
}

pub fn parallel(bench: &BenchSession) -> Result<()> {
    let program = guests::probe(Arch::Amd64)?;
    let probe = || {
        let mut launcher = bench.launcher();
        launcher.arg(&program);
        launcher
    };
    workspace::run(&mut probe())?;
    for count in [1, 2, 8] {
        let [seconds] = medians(5, [Box::new(|| time_together(count, probe()))])?;

        let waiting = start_waiting(count, probe())?;
        let processes: Vec<String> = waiting.iter().flat_map(with_children).collect();
        let sum = |key: &str| -> f64 {
            let each = processes.iter();
            each.map(|pid| mebibytes(pid, "smaps_rollup", key)).sum()
        };
        println!(
            "{count} at once: {seconds:.2} s, {:.0} MiB in all, and {:.0} MiB of its own for each",
            sum("Pss:"),
            sum("Anonymous:") / count as f64
        );
        wait_for(waiting)?;
    }
    Ok(())
}

fn time_together(count: usize, mut launcher: Command) -> Result<Duration> {
    let start = Instant::now();
    wait_for(start_many(count, &mut launcher)?)?;
    Ok(start.elapsed())
}

/// Starts `count` launchers by spawning the command `probe`. Each launcher runs a test program in a
/// guest. Returns once every test program is running and waiting for the end of its stdin.
fn start_waiting(count: usize, mut probe: Command) -> Result<Vec<Child>> {
    probe.args(["print", "\n", "+", "cat"]);
    let mut children = start_many(count, probe.stdin(Stdio::piped()).stdout(Stdio::piped()))?;
    for child in &mut children {
        let stdout = child.stdout.as_mut().context("the launcher has no pipe")?;
        BufReader::new(stdout).read_line(&mut String::new())?;
    }
    Ok(children)
}

fn start_many(count: usize, command: &mut Command) -> Result<Vec<Child>> {
    (0..count).map(|_| Ok(command.spawn()?)).collect()
}

fn wait_for(children: Vec<Child>) -> Result<()> {
    for mut child in children {
        ensure!(child.wait()?.success(), "a guest failed");
    }
    Ok(())
}

/// Returns the PIDs of a process and of its children.
fn with_children(process: &Child) -> Vec<String> {
    let mut ids = vec![process.id().to_string()];
    for thread in entries(Path::new(&format!("/proc/{}/task", process.id()))) {
        let children = fs::read_to_string(thread.join("children")).unwrap_or_default();
        ids.extend(children.split_whitespace().map(String::from));
    }
    ids
}

fn peak_memory(mut command: Command) -> Result<f64> {
    let mut child = command.spawn()?;
    let mut peak: f64 = 0.0;
    while child.try_wait()?.is_none() {
        peak = peak.max(mebibytes(&child.id().to_string(), "status", "VmHWM:"));
        std::thread::sleep(Duration::from_millis(2));
    }
    Ok(peak)
}

/// Reads a line such as `VmHWM: 12 kB` from a file in `/proc/PID`, and returns the value in MiB.
fn mebibytes(pid: &str, file: &str, key: &str) -> f64 {
    let text = fs::read_to_string(format!("/proc/{pid}/{file}")).unwrap_or_default();
    let kibibytes = |line: &str| -> Option<f64> {
        let value = line.strip_prefix(key)?.strip_suffix(" kB")?;
        value.trim().parse().ok()
    };
    text.lines().find_map(kibibytes).unwrap_or(0.0) / 1024.0
}
