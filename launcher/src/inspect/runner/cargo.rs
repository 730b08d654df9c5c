//! Detecting cargo, rustdoc and nextest, and collecting what their tests need in the guest.

use std::path::{Path, PathBuf};

use super::cargo_layout::{self, CargoArtifact};
use super::coverage;
use super::requirements::TestToolRequirements;
use crate::host::entries_of;
use crate::inspect::program::Program;
use crate::settings::Variable;

/// The environment variables that are passed to the guest when cargo runs a program. Each is listed
/// by its whole name, because the patterns `CARGO_*` and `NEXTEST_*` would also match registry
/// tokens and other secrets.
const VARIABLES: &[&str] = &[
    "CARGO",
    "CARGO_BIN_NAME",
    "CARGO_CRATE_NAME",
    "CARGO_MANIFEST_DIR",
    "CARGO_MANIFEST_PATH",
    "CARGO_PKG_AUTHORS",
    "CARGO_PKG_DESCRIPTION",
    "CARGO_PKG_HOMEPAGE",
    "CARGO_PKG_LICENSE",
    "CARGO_PKG_LICENSE_FILE",
    "CARGO_PKG_NAME",
    "CARGO_PKG_README",
    "CARGO_PKG_REPOSITORY",
    "CARGO_PKG_RUST_VERSION",
    "CARGO_PKG_VERSION",
    "CARGO_PKG_VERSION_MAJOR",
    "CARGO_PKG_VERSION_MINOR",
    "CARGO_PKG_VERSION_PATCH",
    "CARGO_PKG_VERSION_PRE",
    "CARGO_PRIMARY_PACKAGE",
    "CARGO_TARGET_TMPDIR",
    "OUT_DIR",
    "NEXTEST",
    "NEXTEST_ATTEMPT",
    "NEXTEST_ATTEMPT_ID",
    "NEXTEST_BINARY_ID",
    "NEXTEST_EXECUTION_MODE",
    "NEXTEST_PROFILE",
    "NEXTEST_RECOMMENDED_VERSION",
    "NEXTEST_REQUIRED_VERSION",
    "NEXTEST_RUN_ID",
    "NEXTEST_RUN_MODE",
    "NEXTEST_STRESS_CURRENT",
    "NEXTEST_STRESS_TOTAL",
    "NEXTEST_TEST_GLOBAL_SLOT",
    "NEXTEST_TEST_GROUP",
    "NEXTEST_TEST_GROUP_SLOT",
    "NEXTEST_TEST_NAME",
    "NEXTEST_TEST_PHASE",
    "NEXTEST_TEST_THREADS",
    "NEXTEST_TOTAL_ATTEMPTS",
    "NEXTEST_VERSION",
    "NEXTEST_WORKSPACE_ROOT",
    "RUST_BACKTRACE",
    "RUST_LIB_BACKTRACE",
    "RUST_LOG",
    "RUST_MIN_STACK",
    "RUST_TEST_NOCAPTURE",
    "RUST_TEST_SHUFFLE",
    "RUST_TEST_SHUFFLE_SEED",
    "RUST_TEST_THREADS",
    "RUSTDOC_DOCTEST_BIN_PATH",
    "RUSTDOC_DOCTEST_RUN_NB_TEST",
];

/// The maximum number of executables from cargo's build directory that the guest gets, in case a
/// test starts one of them.
const MAX_PROGRAMS: usize = 64;

/// Whether the environment variable with this name holds the path of an executable that cargo built
/// for the package.
fn names_program(variable: &str) -> bool {
    variable.starts_with("CARGO_BIN_EXE_") || variable.starts_with("NEXTEST_BIN_EXE_")
}

/// Returns the package's directory, if cargo is running `program` through the launcher.
///
/// `CARGO_MANIFEST_DIR` alone does not prove that, since every descendant process of cargo inherits
/// the variable. So `program` must also be in one of cargo's build directories.
pub fn package_of(program: &Path) -> Option<PathBuf> {
    let package = PathBuf::from(std::env::var_os("CARGO_MANIFEST_DIR")?);
    let program = std::path::absolute(program).ok()?;
    let is_built_by_cargo =
        cargo_layout::is_doctest(&program) || CargoArtifact::at(&program).is_some();
    (is_built_by_cargo && package.is_dir()).then_some(package)
}

/// Returns what `program` needs in the guest if cargo is running it, and otherwise no requirements.
pub fn runner(program: &Path) -> TestToolRequirements {
    let mut runner = TestToolRequirements::default();
    let Some(package) = package_of(program) else {
        return runner;
    };
    runner.pass_variables(|name| names_program(name) || VARIABLES.contains(&name));
    for Variable { name, value } in &runner.variables {
        if names_program(&name.to_string_lossy())
            && let Some(path) = value
        {
            runner.programs.push(path.into());
        }
    }
    if let Some(workspace) = package
        .ancestors()
        .find(|directory| is_workspace(directory))
    {
        runner.directories.push(workspace.into());
    }
    runner.package = Some(package);
    if let Some(artifact) = CargoArtifact::at(program) {
        add_build(&artifact, &mut runner);
    }
    if let Some(generated) = std::env::var_os("OUT_DIR").map(PathBuf::from)
        && generated.is_dir()
    {
        runner.directories.push(generated);
    }
    runner.programs.sort();
    runner.programs.dedup();
    coverage::add(&mut runner);
    runner
}

fn is_workspace(directory: &Path) -> bool {
    std::fs::read_to_string(directory.join("Cargo.toml"))
        .is_ok_and(|text| text.contains("[workspace"))
}

/// Adds the programs, libraries and directories that cargo has built along with `artifact`.
fn add_build(artifact: &CargoArtifact, runner: &mut TestToolRequirements) {
    // Older versions of cargo set `CARGO_BIN_EXE_*` only while they compile the tests, so search
    // for the package's programs.
    if artifact.is_test && runner.programs.is_empty() && std::env::var_os("NEXTEST").is_none() {
        let programs = files_in(&artifact.profile)
            .filter(|path| path.extension().is_none() && Program::is_runnable(path));
        runner.programs.extend(programs.take(MAX_PROGRAMS));
    }
    // The path of `CARGO_TARGET_TMPDIR` is compiled into the tests, so that directory must exist.
    let temporary = artifact.profile.with_file_name("tmp");
    if temporary.is_dir() {
        runner.temporary_dirs.push(temporary);
    }
    let target = artifact.target_directory();
    add_library_path(target, runner);
    runner.directories.push(target.into());
}

/// Sets `LD_LIBRARY_PATH` in the guest, for libraries that tests open with `dlopen`. The dynamic
/// loader searches each listed directory over 9p, which slows every program start. So the guest
/// gets only those directories from the host's `LD_LIBRARY_PATH` that are below `target` and
/// contain a library.
fn add_library_path(target: &Path, runner: &mut TestToolRequirements) {
    let mut directories = cargo_layout::library_path();
    directories.retain(|directory| {
        directory
            .canonicalize()
            .is_ok_and(|real| real.starts_with(target))
            && files_in(directory).any(|file| file.extension().is_some_and(|end| end == "so"))
    });
    if let Ok(list) = std::env::join_paths(directories)
        && !list.is_empty()
    {
        runner.variables.push(Variable {
            name: "LD_LIBRARY_PATH".into(),
            value: Some(list),
        });
    }
}

fn files_in(directory: &Path) -> impl Iterator<Item = PathBuf> {
    entries_of(directory).map(|item| item.path())
}
