//! Runs clippy with warnings denied.

use std::process::Command;

use anyhow::Result;

use crate::workspace::read;

/// Runs a `cargo clippy`, and fails on any warning.
pub fn deny_warnings(clippy: &mut Command) -> Result<()> {
    read(clippy.args(["--quiet", "--", "-D", "warnings"]))?;
    Ok(())
}
