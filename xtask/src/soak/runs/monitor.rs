//! Runs one launcher, and detects whether it hangs or leaves a process behind.

use std::fs;
use std::io::{Read, Write};
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use rustix::process::{Pid, Signal, kill_process};

use crate::standby;
use crate::workspace::{self, entries};

/// A run that takes longer than this counts as hung.
const HANG_TIMEOUT: Duration = Duration::from_secs(600);
/// How long the launcher's helper processes may keep running after the launcher has exited.
const CLEANUP_TIMEOUT: Duration = Duration::from_secs(10);

/// How a launcher process ended: cleanly, by hanging, by leaving a stray process behind, or without
/// leaving the waiting guest that `-standby` asked for (`LeftNoGuest`).
#[derive(Clone, Copy, PartialEq)]
pub enum LauncherExitKind {
    Clean,
    Hung,
    LeftAProcess,
    LeftNoGuest,
}

/// Which processes must still be running after a launcher has exited: none, or the guest that
/// `-standby` keeps waiting for the next run.
#[derive(Clone, Copy)]
pub enum ExpectedLeftovers {
    Nothing,
    StandbyGuest,
}

/// The result of one finished launcher process: its exit status, its output, and whether it hung or
/// left the wrong processes running.
pub struct LauncherRunResult {
    pub end: LauncherExitKind,
    pub status: ExitStatus,
    pub stdout: Vec<u8>,
    pub stderr: Vec<u8>,
}

/// Runs `launcher` with `directory` as its `TMPDIR` and its working directory.
pub fn run(
    launcher: &mut Command,
    input: &[u8],
    directory: &Path,
    leaves: ExpectedLeftovers,
) -> Result<LauncherRunResult> {
    let mut child = launcher
        .current_dir(directory)
        .env("TMPDIR", directory)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()?;
    let mut stdin = child.stdin.take().context("no stdin")?;
    let stdout = child.stdout.take().context("no stdout")?;
    let stderr = child.stderr.take().context("no stderr")?;
    thread::scope(|scope| {
        scope.spawn(move || stdin.write_all(input));
        let stdout = scope.spawn(|| read_all(stdout));
        let stderr = scope.spawn(|| read_all(stderr));
        let end = await_end(&mut child, directory, leaves);
        if end != LauncherExitKind::Clean {
            for pid in processes(directory) {
                let _ = kill_process(pid, Signal::KILL);
            }
        }
        Ok(LauncherRunResult {
            end,
            status: child.wait()?,
            stdout: stdout.join().unwrap_or_default(),
            stderr: stderr.join().unwrap_or_default(),
        })
    })
}

fn await_end(child: &mut Child, directory: &Path, leaves: ExpectedLeftovers) -> LauncherExitKind {
    if !within(HANG_TIMEOUT, || !matches!(child.try_wait(), Ok(None))) {
        return LauncherExitKind::Hung;
    }
    match leaves {
        ExpectedLeftovers::Nothing
            if !within(CLEANUP_TIMEOUT, || processes(directory).is_empty()) =>
        {
            LauncherExitKind::LeftAProcess
        }
        ExpectedLeftovers::StandbyGuest
            if !within(HANG_TIMEOUT / 5, || is_guest_ready(directory)) =>
        {
            LauncherExitKind::LeftNoGuest
        }
        _ => LauncherExitKind::Clean,
    }
}

fn is_guest_ready(directory: &Path) -> bool {
    // Sleep between checks, because scanning `/proc` is expensive. The delay costs nothing, since a
    // guest takes longer than 100 ms to become ready.
    thread::sleep(Duration::from_millis(100));
    processes(directory).iter().any(|pid| {
        let line = fs::read(format!("/proc/{pid}/cmdline")).unwrap_or_default();
        standby::socket_if_ready(&workspace::cache(), &String::from_utf8_lossy(&line)).is_some()
    })
}

fn read_all(mut stream: impl Read) -> Vec<u8> {
    let mut bytes = Vec::new();
    let _ = stream.read_to_end(&mut bytes);
    bytes
}

fn within(time: Duration, mut holds: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    while !holds() {
        if start.elapsed() > time {
            return false;
        }
        thread::sleep(Duration::from_millis(10));
    }
    true
}

/// Returns the PIDs of the processes that belong to one launcher run. The run is identified by
/// `directory`, its `TMPDIR` and working directory.
fn processes(directory: &Path) -> Vec<Pid> {
    entries(Path::new("/proc"))
        .iter()
        .filter(|process| belongs_to(process, directory))
        .filter_map(|process| Pid::from_raw(process.file_name()?.to_str()?.parse().ok()?))
        .collect()
}

fn belongs_to(process: &Path, directory: &Path) -> bool {
    let environment = fs::read(process.join("environ")).unwrap_or_default();
    let mark = format!("TMPDIR={}\0", directory.display());
    if String::from_utf8_lossy(&environment).contains(&mark) {
        return true;
    }
    // The helper shell that cleans up after the launcher has an empty environment, and so no
    // `TMPDIR`. Recognise that shell by its working directory instead.
    match (process.join("cwd").read_link(), directory.canonicalize()) {
        (Ok(working_directory), Ok(directory)) => working_directory == directory,
        _ => false,
    }
}
