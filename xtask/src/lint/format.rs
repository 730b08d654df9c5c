//! Checks formatting with rustfmt and gofmt.

use anyhow::{Result, ensure};

use crate::build::projects;
use crate::tools::go;
use crate::workspace::{cargo, command, read};

const WORKSPACES: [&str; 5] = [
    ".",
    "sysinit/template",
    "tests/fuzz",
    "tests/kernels",
    "tests/projects/rust",
];

/// Fails if a formatter would change a file.
pub fn check() -> Result<()> {
    for workspace in WORKSPACES {
        let manifest = format!("--manifest-path={workspace}/Cargo.toml");
        read(cargo().args(["fmt", "--all", "--check", &manifest]))?;
    }
    go::install()?;
    let mut gofmt = command(go::root().join("bin/gofmt"));
    let unformatted = read(
        gofmt
            .arg("-l")
            .args(["go", "go-init"].map(projects::sources)),
    )?;
    ensure!(unformatted.is_empty(), "gofmt would change:\n{unformatted}");
    Ok(())
}
