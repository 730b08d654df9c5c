//! One trial (test case) of the soak test: the commands for `probe`, the test program that runs in
//! the guest, and the status and output that must result.

use std::path::Path;
use std::process::Command;
use std::{fmt, fs};

use anyhow::{Result, ensure};
use fastrand::Rng;
use serde_json::Value;
use sysinit_launcher::Arch;

use super::monitor::{self, ExpectedLeftovers, LauncherExitKind, LauncherRunResult};
use super::noise::RandomStreamSpec;
use crate::build::guests;
use crate::workspace;

/// How the guest of one soak test case starts: restored from a snapshot (`Warm`), taken over from
/// an earlier run (`Standby`), or booted (`Cold`).
#[derive(Clone, Copy)]
pub enum GuestStartMode {
    Warm,
    /// The launcher runs twice. The first run has `-standby` and leaves a guest waiting, and the
    /// second run uses that guest.
    Standby,
    Cold,
}

impl GuestStartMode {
    fn name(self) -> &'static str {
        match self {
            Self::Warm => "warm",
            Self::Standby => "standby",
            Self::Cold => "cold",
        }
    }
}

/// One way for the test program in the guest to end, by exiting or by raising a signal, with the
/// exit status and the stderr message that the launcher must then produce.
#[derive(Default)]
struct ExitScenario {
    /// The test program's last command, such as `exit 3` or `raise 9`.
    command: String,
    status: i32,
    notice: String,
}

impl ExitScenario {
    fn random(rng: &mut Rng) -> Self {
        let kind = rng.usize(..8);
        let code = rng.u8(..);
        match kind {
            0 => Self::signal(9, "SIGKILL"),
            1 => Self::signal(15, "SIGTERM"),
            2 => Self::exit(0),
            _ => Self::exit(code),
        }
    }

    fn exit(code: u8) -> Self {
        Self {
            command: format!("exit {code}"),
            status: code.into(),
            notice: String::new(),
        }
    }

    fn signal(number: i32, name: &str) -> Self {
        Self {
            command: format!("raise {number}"),
            status: 128 + number,
            notice: format!("launcher: the program was ended by signal {number} ({name})\n"),
        }
    }
}

/// One test case of the soak test: a run of the test program `probe` in a guest, with the exact
/// status and output that the run must produce.
pub struct SoakTrial {
    /// The label under which the final summary counts this test case, such as `timeout`.
    pub group: String,
    arch: Arch,
    start: GuestStartMode,
    flags: &'static [&'static str],
    /// The random bytes that are sent to the program's stdin. The program copies them to stdout,
    /// after it has written the bytes that the field `stdout` describes.
    stdin: RandomStreamSpec,
    stdout: RandomStreamSpec,
    stderr: RandomStreamSpec,
    ending: ExitScenario,
}

impl SoakTrial {
    pub fn seeded(seed: u64, arch: Arch, start: GuestStartMode) -> Self {
        let rng = &mut Rng::with_seed(seed);
        Self {
            group: format!("{arch} {}", start.name()),
            arch,
            start,
            flags: match start {
                GuestStartMode::Warm => &[],
                // Mount this test case's own temporary directory, so that no other test case can
                // take the guest that `-standby` leaves waiting. A run uses a waiting guest only if
                // both have the same mounts.
                GuestStartMode::Standby => &["-workdir=."],
                GuestStartMode::Cold => &["-cold"],
            },
            stdin: RandomStreamSpec::random(rng),
            stdout: RandomStreamSpec::random(rng),
            stderr: RandomStreamSpec::random(rng),
            ending: ExitScenario::random(rng),
        }
    }

    /// Returns a test case whose program prints nothing for 90 s. The launcher must not mistake
    /// that silence for a hung guest.
    pub fn silent() -> Self {
        Self {
            group: "silent for 90 s".into(),
            arch: Arch::Amd64,
            start: GuestStartMode::Warm,
            flags: &[],
            stdin: RandomStreamSpec::default(),
            stdout: RandomStreamSpec {
                length: 100,
                seed: 1,
                write_size: 100,
            },
            stderr: RandomStreamSpec::default(),
            ending: ExitScenario {
                command: "sleep 90000".into(),
                ..ExitScenario::default()
            },
        }
    }

    /// Returns a test case whose program exceeds its `-timeout`. The output from before the timeout
    /// must still arrive.
    pub fn timed_out() -> Self {
        Self {
            group: "timeout".into(),
            flags: &["-timeout", "5s"],
            ending: ExitScenario {
                command: "sleep 3600000".into(),
                status: 124,
                notice: "launcher: the program was ended, because -timeout 5s ran out\n".into(),
            },
            ..Self::silent()
        }
    }

    fn commands(&self) -> String {
        let stdout = self.stdout.command(1);
        let stderr = self.stderr.command(2);
        format!("{stdout} + {stderr} + cat + {}", self.ending.command)
    }

    /// Runs this test case, and checks the result. `commands` is the directory that contains the
    /// `launcher` binary.
    pub fn run(&self, commands: &Path) -> Result<()> {
        let directory = tempfile::tempdir()?;
        let directory = directory.path();
        let launcher = |flag: &str| -> Result<Command> {
            let mut launcher = workspace::launcher(commands);
            launcher
                .args(self.flags)
                .args([flag, "-report=report"])
                .arg(guests::probe(self.arch)?)
                .args(self.commands().split(' '));
            Ok(launcher)
        };
        let stdin = self.stdin.bytes();
        if let GuestStartMode::Standby = self.start {
            let leaving = &mut launcher("-standby=10m")?;
            self.judge_run(&monitor::run(
                leaving,
                &stdin,
                directory,
                ExpectedLeftovers::StandbyGuest,
            )?)?;
            judge_directory(directory, GuestStartMode::Warm)?;
        }
        let last = &mut launcher("-standby=0")?;
        self.judge_run(&monitor::run(
            last,
            &stdin,
            directory,
            ExpectedLeftovers::Nothing,
        )?)?;
        judge_directory(directory, self.start)
    }

    fn judge_run(&self, run: &LauncherRunResult) -> Result<()> {
        let messages = launcher_messages(&run.stderr);
        ensure!(run.end != LauncherExitKind::Hung, "it hung{messages}");
        ensure!(
            run.end != LauncherExitKind::LeftAProcess,
            "it left a process behind"
        );
        ensure!(
            run.end != LauncherExitKind::LeftNoGuest,
            "no guest got ready"
        );
        let status = self.ending.status;
        ensure!(
            run.status.code() == Some(status),
            "it ended with {}, not {status}{messages}",
            run.status
        );
        let stdout = [self.stdout.bytes(), self.stdin.bytes()].concat();
        let length = run.stdout.len();
        ensure!(
            run.stdout == stdout,
            "the {length} bytes of stdout are wrong"
        );
        let stderr = [&self.stderr.bytes(), self.ending.notice.as_bytes()].concat();
        ensure!(run.stderr == stderr, "stderr is wrong{messages}");
        Ok(())
    }
}

fn judge_directory(directory: &Path, expected: GuestStartMode) -> Result<()> {
    let report: Value = serde_json::from_slice(&fs::read(directory.join("report"))?)?;
    let start = if report["standby"] == true {
        Some("standby")
    } else {
        report["start"].as_str()
    };
    ensure!(
        start == Some(expected.name()),
        "its start was {start:?}: {}; see {}",
        report["cold_reason"],
        report["restore_evidence"]
    );
    ensure!(directory.read_dir()?.count() == 1, "it left a file behind");
    Ok(())
}

impl fmt::Display for SoakTrial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}, `probe {}` with {} bytes of stdin",
            self.group,
            self.commands(),
            self.stdin.length
        )
    }
}

/// Extracts the launcher's own messages from `stderr`, where they follow the random bytes that the
/// program wrote.
fn launcher_messages(stderr: &[u8]) -> String {
    let text = String::from_utf8_lossy(stderr);
    match text.find("launcher: ") {
        Some(start) => format!("\n{}", &text[start..]),
        None => String::new(),
    }
}
