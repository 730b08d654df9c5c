//! Installs cargo-nextest.

use anyhow::Result;

use crate::workspace::{self, cargo, read, run};

const VERSION: &str = "0.9.143";

/// Builds cargo-nextest and installs it in xtask's own directory of tools, unless the host already
/// has nextest.
pub fn install() -> Result<()> {
    let _installing = workspace::lock("nextest")?;
    if read(cargo().args(["nextest", "--version"])).is_ok() {
        return Ok(());
    }
    let mut install = cargo();
    install.args(["install", "--locked", "cargo-nextest", "--version", VERSION]);
    run(install.arg("--root").arg(workspace::tools()))
}
