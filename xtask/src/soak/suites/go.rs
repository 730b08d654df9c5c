//! Runs the tests of some packages of Go's standard library.

use std::path::{Path, PathBuf};

use anyhow::Result;
use serde_json::Value;

use super::runner::{SuiteResults, TestResults, ThirdPartySuiteRunner};
use crate::build::projects::with_launcher;
use crate::tools::go;
use crate::workspace::{command, read};

pub const PACKAGES: [&str; 7] = [
    "os",
    "syscall",
    "io/fs",
    "encoding/json",
    "path/filepath",
    "os/signal",
    "archive/tar",
];

pub fn run(soak: &ThirdPartySuiteRunner, package: &str) -> Result<SuiteResults> {
    let root = toolchain(soak)?;
    let tool = |runner: &Path| {
        let mut go = with_launcher(&soak.commands, root.join("bin/go"))?;
        // With `-short`, the standard library leaves out every test that needs an outside network.
        go.args(["test", "-short", "-json", "-count=1", "-exec"])
            .arg(runner)
            .arg(package)
            .current_dir(&soak.scratch);
        Ok(go)
    };
    soak.run_everywhere(package, tool, verdicts)
}

/// Returns the directory of a Go toolchain that the unprivileged user who runs the native tests can
/// read. This is the installed toolchain if it is readable, or else a copy.
fn toolchain(soak: &ThirdPartySuiteRunner) -> Result<PathBuf> {
    let mut is_readable = command(soak.unprivileged());
    is_readable
        .args(["test", "-r"])
        .arg(go::root().join("VERSION"));
    if is_readable.status()?.success() {
        return Ok(go::root());
    }
    let copy = soak.path("go");
    if !copy.exists() {
        read(command("cp").arg("-a").arg(go::root()).arg(&copy))?;
    }
    Ok(copy)
}

fn verdicts(log: &str) -> TestResults {
    let mut verdicts = TestResults::new();
    for line in log.lines() {
        let event: Value = serde_json::from_str(line).unwrap_or_default();
        let action = event["Action"].as_str().unwrap_or_default();
        if let Some(test) = event["Test"].as_str()
            && ["pass", "fail", "skip"].contains(&action)
        {
            verdicts.insert(test.into(), action.into());
        }
    }
    verdicts
}
