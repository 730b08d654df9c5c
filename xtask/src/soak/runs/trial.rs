//! One run of the soak: what the probe is told to do, and what must come of it.

use std::path::Path;
use std::process::Command;
use std::{fmt, fs};

use anyhow::{Result, ensure};
use fastrand::Rng;
use serde_json::Value;
use sysinit_launcher::Arch;

use super::noise::Noise;
use super::watch::{self, End, Leaves, Watched};
use crate::build::guests;
use crate::workspace;

#[derive(Clone, Copy)]
pub enum Start {
    Warm,
    /// Twice: once to leave a guest waiting, and once to take it.
    Standby,
    Cold,
}

impl Start {
    fn name(self) -> &'static str {
        match self {
            Self::Warm => "warm",
            Self::Standby => "standby",
            Self::Cold => "cold",
        }
    }
}

/// How the program ends, and what the launcher makes of that.
#[derive(Default)]
struct Ending {
    /// The probe's last command.
    command: String,
    status: i32,
    notice: String,
}

impl Ending {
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

pub struct Trial {
    /// Its row in the counts.
    pub group: String,
    arch: Arch,
    start: Start,
    flags: &'static [&'static str],
    /// The probe copies this to stdout, after that stream's own noise.
    stdin: Noise,
    stdout: Noise,
    stderr: Noise,
    ending: Ending,
}

impl Trial {
    pub fn seeded(seed: u64, arch: Arch, start: Start) -> Self {
        let rng = &mut Rng::with_seed(seed);
        Self {
            group: format!("{arch} {}", start.name()),
            arch,
            start,
            flags: match start {
                Start::Warm => &[],
                // No other trial fits a guest that shows this one's directory.
                Start::Standby => &["-workdir=."],
                Start::Cold => &["-cold"],
            },
            stdin: Noise::random(rng),
            stdout: Noise::random(rng),
            stderr: Noise::random(rng),
            ending: Ending::random(rng),
        }
    }

    /// A program that says nothing for longer than the deadline passes.
    pub fn silent() -> Self {
        Self {
            group: "silent for 90 s".into(),
            arch: Arch::Amd64,
            start: Start::Warm,
            flags: &[],
            stdin: Noise::default(),
            stdout: Noise {
                length: 100,
                seed: 1,
                piece: 100,
            },
            stderr: Noise::default(),
            ending: Ending {
                command: "sleep 90000".into(),
                ..Ending::default()
            },
        }
    }

    /// A timeout keeps the output.
    pub fn timed_out() -> Self {
        Self {
            group: "timeout".into(),
            flags: &["-timeout", "5s"],
            ending: Ending {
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

    /// Runs the launcher that lies in `commands`, and judges the result.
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
        if let Start::Standby = self.start {
            let leaving = &mut launcher("-standby=10m")?;
            self.judge_run(&watch::run(leaving, &stdin, directory, Leaves::AGuest)?)?;
            judge_directory(directory, Start::Warm)?;
        }
        let last = &mut launcher("-standby=0")?;
        self.judge_run(&watch::run(last, &stdin, directory, Leaves::Nothing)?)?;
        judge_directory(directory, self.start)
    }

    fn judge_run(&self, run: &Watched) -> Result<()> {
        let words = own_words(&run.stderr);
        ensure!(run.end != End::Hung, "it hung{words}");
        ensure!(run.end != End::LeftAProcess, "it left a process behind");
        ensure!(run.end != End::LeftNoGuest, "no guest got ready");
        let status = self.ending.status;
        ensure!(
            run.status.code() == Some(status),
            "it ended with {}, not {status}{words}",
            run.status
        );
        let stdout = [self.stdout.bytes(), self.stdin.bytes()].concat();
        let length = run.stdout.len();
        ensure!(
            run.stdout == stdout,
            "the {length} bytes of stdout are wrong"
        );
        let stderr = [&self.stderr.bytes(), self.ending.notice.as_bytes()].concat();
        ensure!(run.stderr == stderr, "stderr is wrong{words}");
        Ok(())
    }
}

fn judge_directory(directory: &Path, expected: Start) -> Result<()> {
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

impl fmt::Display for Trial {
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

/// What the launcher itself said, after the program's noise.
fn own_words(stderr: &[u8]) -> String {
    let text = String::from_utf8_lossy(stderr);
    match text.find("launcher: ") {
        Some(start) => format!("\n{}", &text[start..]),
        None => String::new(),
    }
}
