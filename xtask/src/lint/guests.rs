//! Lints the code for each target that guests run on. These checks build the `core` crate from
//! source, and the tests later reuse that build.

use std::path::PathBuf;
use std::process::Command;

use anyhow::Result;
use sysinit_launcher::Arch;

use super::clippy::deny_warnings;
use crate::build::harness::{self, SuiteTarget};
use crate::build::{cross, example};
use crate::workspace::{self, read};

pub fn check_linux() -> Result<()> {
    for &arch in Arch::ALL {
        inits(arch)?;
        suites(SuiteTarget::linux(arch), &["demo", "trials", "guest"])?;
    }
    Ok(())
}

pub fn check_bare_metal() -> Result<()> {
    suites(
        SuiteTarget::bare(Arch::Amd64),
        &["demo", "trials", "disk-kernel"],
    )?;
    suites(SuiteTarget::bare(Arch::Arm64), &["demo", "trials"])?;
    suites(SuiteTarget::bare(Arch::Riscv64), &["demo", "trials"])
}

fn inits(arch: Arch) -> Result<()> {
    let mut check = cross::guest_cargo(&["check", "--quiet"], arch)?;
    check.args(["--package=init-bin", "--package=sysinit", "--bins"]);
    for name in example::FREESTANDING {
        check.args(["--example", name]);
    }
    read(&mut check)?;
    Ok(())
}

/// Runs clippy for `target` on the tests of `packages`, which are in `tests/kernels`, and on the
/// `sysinit` crate with its test harness enabled.
fn suites(target: SuiteTarget, packages: &[&str]) -> Result<()> {
    let mut tests = clippy(target)?;
    for package in packages {
        tests.args(["--package", package]);
    }
    deny_warnings(tests.arg("--tests"))?;

    let mut library = clippy(target)?;
    library.arg("--manifest-path");
    library.arg(workspace::root().join("sysinit/Cargo.toml"));
    deny_warnings(library.args(["--features=harness", "--lib"]))
}

fn clippy(target: SuiteTarget) -> Result<Command> {
    let mut clippy = harness::cargo(&["clippy"], target)?;
    // Make cargo find the clippy that belongs to its own compiler. If `$CARGO_HOME/bin` is not in
    // PATH, cargo searches there first, and finds another compiler's clippy. So list
    // `$CARGO_HOME/bin` in PATH, but after the directory of the cargo that is being run.
    if let Some(home) = workspace::cargo_home() {
        workspace::prepend_to_path(&mut clippy, home.join("bin"))?;
    }
    if let Some(own_directory) = PathBuf::from(clippy.get_program()).parent() {
        workspace::prepend_to_path(&mut clippy, own_directory)?;
    }
    // Give the main workspace and `tests/kernels` the same profile settings, so that `core` is
    // built only once for each target.
    clippy
        .env("CARGO_PROFILE_DEV_OPT_LEVEL", "0")
        .env("CARGO_PROFILE_DEV_PANIC", "abort");
    Ok(clippy)
}
