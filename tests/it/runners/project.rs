//! A temporary copy of one of the Go and Rust projects in `tests/projects`, and the tools that a
//! user runs in that copy.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Once;

use xtask::{projects, tools};

use crate::rig::{COMMANDS, CommandOutput, CommandRunExt, TestRig};

/// The name of every project's directory. It has a space and a comma, to test quoting.
const DIRECTORY: &str = "my project, v2";
/// Debian's cloud kernel, which has no 9p.
pub const CLOUD: &str = "debian:bookworm/cloud";

/// A copy of a sample Go or Rust project, in one test's temporary directory.
pub struct SampleProject {
    pub rig: TestRig,
}

impl SampleProject {
    pub fn empty() -> Self {
        static INSTALLED: Once = Once::new();
        INSTALLED.call_once(|| tools::install().unwrap());
        let project = Self {
            rig: TestRig::new(),
        };
        std::fs::create_dir(project.root()).unwrap();
        project
    }

    /// Copies the project `name` from `tests/projects`.
    pub fn new(name: &str) -> Self {
        let project = Self::empty();
        projects::copy(name, &project.root()).unwrap();
        if project.path("go.mod").exists() {
            project.warm_go_build_cache();
        }
        project
    }

    /// Compiles Go's standard library once. Otherwise, tests that start together on an empty build
    /// cache would each compile it.
    fn warm_go_build_cache(&self) {
        static FILLED: Once = Once::new();
        FILLED.call_once(|| {
            let mut build = self.tool("go build testing testing/internal/testdeps");
            build.run().ok();
        });
    }

    pub fn root(&self) -> PathBuf {
        self.rig.path(DIRECTORY)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.root().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        self.rig.write(&format!("{DIRECTORY}/{name}"), content);
    }

    pub fn read(&self, name: &str) -> String {
        self.rig.read(&format!("{DIRECTORY}/{name}"))
    }

    /// Returns the command for `line`, which is split at spaces. The command runs in the project's
    /// directory, with Go and the launcher in `PATH`.
    pub fn tool(&self, line: &str) -> Command {
        let mut words = line.split_whitespace();
        let mut tool = projects::with_launcher(&COMMANDS, words.next().unwrap()).unwrap();
        tool.args(words)
            .current_dir(self.root())
            .env("TMPDIR", self.rig.tmp())
            .env("LAUNCHER_ARGS", "-nokvm");
        tool.stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        tool
    }

    pub fn shell(&self, script: &str) -> Command {
        let mut shell = self.tool("sh -ec");
        shell.arg(script);
        shell
    }

    pub fn go_test(&self, args: &str) -> Command {
        self.tool(&format!("go test -exec launcher {args}"))
    }

    pub fn cargo(&self, args: &str) -> Command {
        let mut cargo = self.tool(&format!("cargo {args}"));
        cargo.env(projects::runner_variable(), "launcher");
        cargo
    }
}

/// Runs `tool`, and asserts that it exits with `status` and prints each of `texts` on stdout or
/// stderr. Returns stdout followed by stderr.
#[track_caller]
pub fn assert_prints(tool: &mut Command, status: i32, texts: &[&str]) -> String {
    let ran: CommandOutput = tool.run();
    let all = ran.out() + &ran.err();
    let missing: Vec<_> = texts.iter().filter(|text| !all.contains(**text)).collect();
    assert!(
        ran.status == status && missing.is_empty(),
        "expected {status} and {missing:?}, got {ran:?}"
    );
    all
}

/// Returns the sorted relative paths of the files at any depth below `directory`.
pub fn files_below(directory: &Path) -> Vec<String> {
    let found = Command::new("find")
        .arg(directory)
        .args(["!", "-type", "d", "-printf", "%P\\n"])
        .run()
        .ok();
    let mut names: Vec<String> = found.lines().map(String::from).collect();
    names.sort();
    names
}

/// Returns how a guest was started, according to the launcher's `-report` file: `warm` (restored
/// from a snapshot) or `cold` (booted).
pub fn start_of(report: &Path) -> String {
    let report: serde_json::Value =
        serde_json::from_slice(&std::fs::read(report).unwrap()).unwrap();
    report["start"].as_str().unwrap().into()
}
