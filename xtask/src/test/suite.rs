//! Builds, lists and runs the workspace's tests.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Result, ensure};

use crate::workspace::{self, FEATURES, cargo, read, run};

const END_TO_END: &str = "--test=it";

/// A handle for listing and running the workspace's tests. Creating it builds the tests, and the
/// `launcher` and `image-runner` binaries that they run.
pub struct TestSuite {
    commands: PathBuf,
}

impl TestSuite {
    /// Builds the test binaries, and the `launcher` and `image-runner` binaries that they run.
    pub fn build() -> Result<Self> {
        run(cargo_test().arg("--no-run"))?;
        let commands = workspace::commands_under_test()?;
        Ok(Self { commands })
    }

    /// Returns the names of the end-to-end tests that libtest's `options` select.
    pub fn names(&self, options: &[&str]) -> Result<Vec<String>> {
        let mut list = self.command(&[END_TO_END]);
        let list = read(list.args(["--list", "--format=terse"]).args(options))?;
        let names = list.lines().filter_map(|line| line.strip_suffix(": test"));
        Ok(names.map(String::from).collect())
    }

    /// Runs the unit tests, the end-to-end tests and the doctests, with libtest's `options`.
    pub fn run(&self, options: &[OsString]) -> Result<()> {
        run(self.command(&[]).args(options))
    }

    /// Runs the libraries' unit tests.
    pub fn run_unit_tests(&self, options: &[OsString]) -> Result<()> {
        run(self.command(&["--lib"]).arg("--quiet").args(options))
    }

    /// Runs the end-to-end tests of these `names`.
    pub fn run_exactly(&self, names: &[&str], options: &[OsString]) -> Result<()> {
        // Refuse an empty list, because libtest would then run every test.
        ensure!(!names.is_empty(), "there is no such test");
        let mut tests = self.command(&[END_TO_END]);
        run(tests.args(options).arg("--exact").args(names))
    }

    /// Returns `cargo test` for these `targets`. Arguments that are added to the command go to
    /// libtest.
    fn command(&self, targets: &[&str]) -> Command {
        let mut tests = cargo_test();
        tests
            .args(targets)
            .args(["--no-fail-fast", "--"])
            .env("SYSINIT_COMMANDS", &self.commands)
            .env("LAUNCHER_CACHE", workspace::cache());
        if std::env::var_os("RUST_TEST_THREADS").is_none() {
            // Many tests spend most of their time waiting, so run more than one per core.
            let cores = std::thread::available_parallelism().map_or(1, |cores| cores.get());
            tests.env("RUST_TEST_THREADS", (cores + 2).to_string());
        }
        tests
    }
}

fn cargo_test() -> Command {
    let mut cargo = cargo();
    cargo.args(["test", "--locked", "--workspace", FEATURES]);
    cargo
}
