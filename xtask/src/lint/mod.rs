//! `cargo xtask lint`: rustfmt, clippy and rustdoc with warnings denied, on each feature set and
//! guest target.

mod clippy;
mod format;
mod guests;
mod host;

use std::thread;

use anyhow::Result;
pub use format::check as check_format;

use crate::build::cross::DEBIAN_RUST;
use crate::tools::packages::{self, DebianPackage};

/// Installs Debian's compiler and its clippy, which check the guests' code.
pub fn install() -> Result<()> {
    let mut wanted = DEBIAN_RUST.to_vec();
    wanted.push(DebianPackage::new(
        "rust-web-clippy",
        "/usr/share/doc/rust-web-clippy",
    ));
    packages::install(&wanted)
}

/// Checks all code in the tree.
pub fn lint() -> Result<()> {
    install()?;
    check_format()?;
    check_code()
}

/// Runs clippy and rustdoc. Their findings are returned in the error, and nothing is printed.
pub fn check_code() -> Result<()> {
    // Building a target's `core` uses only one thread. These three groups have separate build
    // directories, so they can run in parallel.
    thread::scope(|scope| {
        let groups = [
            scope.spawn(host::check),
            scope.spawn(guests::check_linux),
            scope.spawn(guests::check_bare_metal),
        ];
        for group in groups {
            group.join().expect("a lint panicked")?;
        }
        Ok(())
    })
}
