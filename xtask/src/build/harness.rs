//! Builds and runs the test suites in `tests/kernels`, which are written for sysinit's `no_std`
//! test harness.

use std::path::PathBuf;
use std::process::Command;

use anyhow::Result;
use sysinit_launcher::Arch;

use super::{artifact, cross, kernels};
use crate::tools::packages::{self, DebianPackage};
use crate::workspace;

/// Whether a test suite that uses sysinit's `no_std` harness runs under Linux or on bare metal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SuitePlatform {
    /// The suite is a program in a Linux guest.
    Linux,
    /// The suite boots as a kernel, without an operating system.
    Bare,
}

/// The architecture and the platform for which a test suite that uses sysinit's `no_std` harness is
/// built.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SuiteTarget {
    /// The guest's architecture.
    pub arch: Arch,
    /// Whether the suite runs under Linux or on bare metal.
    pub platform: SuitePlatform,
}

impl SuiteTarget {
    /// Returns the target for a program in a Linux guest.
    pub const fn linux(arch: Arch) -> Self {
        Self {
            arch,
            platform: SuitePlatform::Linux,
        }
    }

    /// Returns the target for a bare-metal kernel.
    pub const fn bare(arch: Arch) -> Self {
        Self {
            arch,
            platform: SuitePlatform::Bare,
        }
    }

    /// Returns the Rust target triple.
    fn triple(self) -> &'static str {
        match (self.platform, self.arch) {
            (SuitePlatform::Linux, arch) => cross::guest_target(arch),
            (SuitePlatform::Bare, Arch::Amd64) => kernels::BARE,
            (SuitePlatform::Bare, Arch::Arm64) => "aarch64-unknown-none",
            (SuitePlatform::Bare, Arch::Riscv64) => "riscv64gc-unknown-none-elf",
            (SuitePlatform::Bare, arch) => unimplemented!("a bare target for {arch}"),
        }
    }
}

/// Prepares `command` for starting `launcher` and `image-runner`. `commands` is the directory with
/// those two binaries, and goes first in `PATH`. Other variables make the launcher use the
/// workspace's cache and ignore the user's settings.
pub fn with_commands(mut command: Command, commands: PathBuf) -> Result<Command> {
    workspace::prepend_to_path(&mut command, commands)?;
    command
        .env("LAUNCHER_CACHE", workspace::cache())
        .env_remove("VIRTRUN_ARGS")
        .env_remove("LAUNCHER_ARGS");
    Ok(command)
}

/// Returns `cargo SUBCOMMAND` for `target`, to be run in `tests/kernels/demo`. That directory's
/// `.cargo/config.toml` sets cargo's runners, and the compiler flags for a bare-metal kernel.
pub fn cargo(subcommand: &[&str], target: SuiteTarget) -> Result<Command> {
    let mut cargo = match target.platform {
        SuitePlatform::Linux => cargo_for_linux(subcommand, target.triple())?,
        SuitePlatform::Bare => cargo_for_bare_metal(subcommand, target.triple())?,
    };
    cargo
        .arg("--locked")
        .current_dir(kernels::sources().join("demo"));
    Ok(cargo)
}

fn cargo_for_linux(subcommand: &[&str], target: &str) -> Result<Command> {
    let mut cargo = cross::cargo(subcommand, target, "core,alloc", &cross::guest_flags()?)?;
    match subcommand {
        ["nextest", ..] => cargo.arg("--cargo-profile=guest"),
        _ => cargo.arg("--profile=guest"),
    };
    // Tell cargo that the tests use `panic = "abort"`. Otherwise cargo would assume that tests
    // unwind, and would build `core` a second time for them.
    cargo.env("CARGO_UNSTABLE_PANIC_ABORT_TESTS", "true");
    Ok(cargo)
}

fn cargo_for_bare_metal(subcommand: &[&str], target: &str) -> Result<Command> {
    let mut cargo = kernels::cargo(target)?;
    cargo
        .args(subcommand)
        .env_remove("CARGO_ENCODED_RUSTFLAGS")
        .env("CARGO_UNSTABLE_BUILD_STD", "core,alloc");
    Ok(cargo)
}

/// Builds the test binary `name` of `tests/kernels`, and returns its path.
pub fn build(name: &str, target: SuiteTarget) -> Result<PathBuf> {
    let mut cargo = cargo(&["test", "--no-run"], target)?;
    // Select both packages, whichever of them has the test. Their shared dependencies then always
    // get the same features, and are built only once.
    artifact::executable(cargo.args(["--package=trials", "--package=guest", "--test", name]))
}

/// Returns the command that runs the demo suite, which fails on purpose. Arguments that are added
/// to the command go to the suite.
pub fn demonstration(target: SuiteTarget) -> Result<Command> {
    packages::install(&[DebianPackage::qemu(target.arch)])?;
    let mut cargo = cargo(&["test", "--lib"], target)?;
    cargo.arg("--");
    with_commands(cargo, workspace::commands_under_test()?)
}
