//! A copy of one of `tests/projects`, and the tools that a user runs in it.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Once;

use xtask::{projects, tools};

use crate::rig::{COMMANDS, Ran, Rig, Run};

/// Every project lies in a directory with a space and a comma in its name.
const DIRECTORY: &str = "my project, v2";
/// The kernel that has no 9p.
pub const CLOUD: &str = "debian:bookworm/cloud";

pub struct Project {
    pub rig: Rig,
}

impl Project {
    pub fn empty() -> Self {
        static INSTALLED: Once = Once::new();
        INSTALLED.call_once(|| tools::install().unwrap());
        let project = Self { rig: Rig::new() };
        std::fs::create_dir(project.root()).unwrap();
        project
    }

    pub fn new(name: &str) -> Self {
        let project = Self::empty();
        projects::copy(name, &project.root()).unwrap();
        if project.path("go.mod").exists() {
            project.fill_gos_cache();
        }
        project
    }

    /// Tests that started together on an empty cache would each compile the standard library.
    fn fill_gos_cache(&self) {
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

    /// A command line, split at spaces, that finds Go and the launcher.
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

/// Runs a tool, which must end with `status` and print each of `texts` on either stream. Gives all
/// that it printed.
#[track_caller]
pub fn prints(tool: &mut Command, status: i32, texts: &[&str]) -> String {
    let ran: Ran = tool.run();
    let all = ran.out() + &ran.err();
    let missing: Vec<_> = texts.iter().filter(|text| !all.contains(**text)).collect();
    assert!(
        ran.status == status && missing.is_empty(),
        "wanted {status} and {missing:?}, got {ran:?}"
    );
    all
}

/// The files at any depth below `directory`, by their sorted relative names.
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

/// Whether the run that wrote this `-report` started `warm` or `cold`.
pub fn start_of(report: &Path) -> String {
    let report: serde_json::Value =
        serde_json::from_slice(&std::fs::read(report).unwrap()).unwrap();
    report["start"].as_str().unwrap().into()
}
