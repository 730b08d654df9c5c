//! Installs cargo-nextest.

use anyhow::Result;

use crate::workspace::{self, cargo, read, run};

const VERSION: &str = "0.9.143";

/// Builds nextest into the tools directory, unless the host already has it.
pub fn install() -> Result<()> {
    let _installing = workspace::lock("nextest")?;
    if read(cargo().args(["nextest", "--version"])).is_ok() {
        return Ok(());
    }
    let mut install = cargo();
    install.args(["install", "--locked", "cargo-nextest", "--version", VERSION]);
    run(install.arg("--root").arg(workspace::tools()))
}
