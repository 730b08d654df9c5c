//! Lints the code for the host's target.

use std::process::Command;

use anyhow::Result;

use super::clippy::deny_warnings;
use crate::build::{kernels, projects};
use crate::workspace::{self, cargo, read};

pub fn check() -> Result<()> {
    workspace_crates()?;
    documentation()?;
    fuzz_targets()?;
    example_kernels()?;
    rust_project()
}

fn clippy(arguments: &[&str]) -> Command {
    let mut clippy = cargo();
    clippy.arg("clippy").args(arguments);
    clippy
}

fn workspace_crates() -> Result<()> {
    let everything = ["--locked", "--workspace", "--all-targets", "--all-features"];
    deny_warnings(&mut clippy(&everything))?;
    deny_warnings(&mut clippy(&["--package=sysinit-launcher"]))?;
    deny_warnings(&mut clippy(&[
        "--package=sysinit-launcher",
        "--no-default-features",
    ]))?;
    for features in ["", "alloc", "std", "harness", "std,harness"] {
        let mut clippy = clippy(&["--package=sysinit", "--all-targets"]);
        deny_warnings(clippy.args(["--features", features]))?;
    }
    Ok(())
}

fn documentation() -> Result<()> {
    let mut doc = cargo();
    doc.args(["doc", "--quiet", "--no-deps", "--all-features"])
        .args(["--package=sysinit", "--package=sysinit-launcher"])
        .env("RUSTDOCFLAGS", "-D warnings");
    read(&mut doc)?;
    Ok(())
}

fn fuzz_targets() -> Result<()> {
    let manifest = "--manifest-path=tests/fuzz/Cargo.toml";
    let mut clippy = clippy(&[manifest, "--no-default-features"]);
    // Use the main workspace's target directory and profile, so that cargo does not check the
    // launcher's dependencies a second time.
    clippy
        .env("CARGO_TARGET_DIR", workspace::target(""))
        .env("CARGO_PROFILE_DEV_OPT_LEVEL", "1");
    deny_warnings(&mut clippy)
}

/// Lints the example kernels. Clippy links nothing, so the host's target is good enough.
fn example_kernels() -> Result<()> {
    let mut clippy = clippy(&["--locked", "--workspace", "--bins", "--lib"]);
    clippy.args(["--test=passes", "--test=panics"]);
    // Skip the packages that use sysinit's test harness. They are linted separately, for the guest
    // targets that they run on.
    for package in ["demo", "guest", "limine-kernel", "plain", "trials"] {
        clippy.args(["--exclude", package]);
    }
    clippy
        .current_dir(kernels::sources())
        .env("CARGO_TARGET_DIR", workspace::target("kernels/lint"))
        .env("CARGO_ENCODED_RUSTFLAGS", "-Cpanic=abort");
    deny_warnings(&mut clippy)
}

fn rust_project() -> Result<()> {
    let mut clippy = clippy(&["--workspace", "--all-targets"]);
    clippy
        .current_dir(projects::sources("rust"))
        .env("CARGO_TARGET_DIR", workspace::target("projects"));
    deny_warnings(&mut clippy)
}
