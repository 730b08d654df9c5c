//! The Go and Rust projects in `tests/projects`, and the environment in which `go` and `cargo` find
//! the launcher.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;

use crate::tools::go;
use crate::workspace::{self, command, run};

/// Returns the directory of the sample project `name` in `tests/projects`.
pub fn sources(name: &str) -> PathBuf {
    workspace::root().join("tests/projects").join(name)
}

/// Copies the project `name` to the directory `to`, where a run may change it.
pub fn copy(name: &str, to: &Path) -> Result<()> {
    run(command("cp").arg("-RT").arg(sources(name)).arg(to))
}

/// Returns a command for `program`, such as `go` or `cargo`, that can start the launcher. Its
/// `PATH` includes Go and `commands`, the directory with the launcher's binary, and it has the
/// environment variables that [`workspace::launcher`] sets.
pub fn with_launcher(commands: &Path, program: impl AsRef<OsStr>) -> Result<Command> {
    let mut tool = command(program);
    workspace::copy_environment(&workspace::launcher(commands), &mut tool);
    workspace::prepend_to_path(&mut tool, go::root().join("bin"))?;
    workspace::prepend_to_path(&mut tool, commands)?;
    // Turn off `go vet`, which would analyse the standard library again for each architecture.
    tool.env("GOFLAGS", "-vet=off -buildvcs=false")
        .env("GOENV", "off")
        .env("GOTOOLCHAIN", "local")
        .env("GOPROXY", "off")
        .env("GOCACHE", workspace::tools().join("go-cache"))
        .env_remove("GOROOT")
        .env("CGO_ENABLED", "0")
        .env("CARGO_TERM_COLOR", "never");
    Ok(tool)
}

/// Returns the name of the environment variable that sets cargo's runner for the host's target.
pub fn runner_variable() -> String {
    let arch = std::env::consts::ARCH.to_uppercase();
    format!("CARGO_TARGET_{arch}_UNKNOWN_LINUX_GNU_RUNNER")
}
