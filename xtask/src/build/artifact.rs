//! Finds the executable that cargo has built.

use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result};
use serde_json::Value;

use crate::workspace::read;

/// Runs a `cargo` command that builds one executable, and returns the executable's path.
pub fn executable(cargo: &mut Command) -> Result<PathBuf> {
    let messages = read(cargo.arg("--message-format=json-render-diagnostics"))?;
    let named_in = |line: &str| {
        let message: Value = serde_json::from_str(line).ok()?;
        message["executable"].as_str().map(PathBuf::from)
    };
    let last = messages.lines().rev().find_map(named_in);
    last.context("cargo built no executable")
}
