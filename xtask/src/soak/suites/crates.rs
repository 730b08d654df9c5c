//! Runs the test suites of crates that use many kernel features.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde_json::Value;

use super::runner::{SuiteResults, TestResults, ThirdPartySuiteRunner, chown_to_unprivileged};
use crate::build::projects::{runner_variable, with_launcher};
use crate::workspace::{self, command, read};

/// The name and version of each crate whose tests are run. None of those tests uses a network.
pub const CRATES: [(&str, &str); 4] = [
    ("tempfile", "3.23.0"),
    ("memmap2", "0.9.8"),
    ("walkdir", "2.5.0"),
    ("signal-hook", "0.3.18"),
];

const EMPTY_PACKAGE: &str = r#"
[package]
name = "fetch"
edition = "2024"
[lib]
path = "lib.rs"
[workspace]
"#;

pub fn run(soak: &ThirdPartySuiteRunner, name: &str, version: &str) -> Result<SuiteResults> {
    let sources = fetch(soak, name, version)?;
    let directory = soak.path(name);
    read(command("cp").arg("-R").arg(sources).arg(&directory))?;
    chown_to_unprivileged(&directory)?;
    let tool = |runner: &Path| {
        let mut cargo = with_launcher(&soak.commands, "cargo")?;
        cargo
            .args(["test", "--no-fail-fast"])
            .current_dir(&directory)
            .env(runner_variable(), runner)
            .env("CARGO_TARGET_DIR", soak.path("target"));
        Ok(cargo)
    };
    soak.run_everywhere(name, tool, verdicts)
}

/// Downloads a crate, and returns the directory with its sources. To make cargo download the crate,
/// it is declared as the dependency of an empty package.
fn fetch(soak: &ThirdPartySuiteRunner, name: &str, version: &str) -> Result<PathBuf> {
    let directory = soak.path("fetch");
    fs::create_dir_all(&directory)?;
    let manifest = format!("{EMPTY_PACKAGE}[dependencies]\n{name} = \"={version}\"\n");
    fs::write(directory.join("Cargo.toml"), manifest)?;

    let mut cargo = workspace::cargo();
    cargo
        .args(["metadata", "--format-version=1"])
        .arg("--filter-platform=x86_64-unknown-linux-gnu")
        .current_dir(directory);
    let metadata: Value = serde_json::from_str(&read(&mut cargo)?)?;
    sources_of(name, &metadata).with_context(|| format!("cargo did not fetch {name}"))
}

fn sources_of(name: &str, metadata: &Value) -> Option<PathBuf> {
    let packages = metadata["packages"].as_array()?;
    let package = packages.iter().find(|package| package["name"] == name)?;
    let manifest = Path::new(package["manifest_path"].as_str()?);
    Some(manifest.parent()?.to_owned())
}

/// Returns each test's result from the `log` of `cargo test`, which has lines such as
/// `test NAME ... ignored, REASON`.
fn verdicts(log: &str) -> TestResults {
    let mut verdicts = TestResults::new();
    for line in log.lines().filter_map(|line| line.strip_prefix("test ")) {
        if let Some((name, rest)) = line.split_once(" ... ") {
            let verdict = rest.split([' ', ',']).next().unwrap_or(rest);
            verdicts.insert(unused_name(name, &verdicts), verdict.into());
        }
    }
    verdicts
}

/// Returns `name`, with a number appended if `verdicts` already has a test of that name. This
/// happens when two test binaries use the same name.
fn unused_name(name: &str, verdicts: &TestResults) -> String {
    let mut unused = name.to_owned();
    let mut number = 1;
    while verdicts.contains_key(&unused) {
        number += 1;
        unused = format!("{name}/{number}");
    }
    unused
}
