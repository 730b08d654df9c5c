//! Newer QEMUs, unpacked with all their libraries and never installed.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::Result;
use argh::FromArgValue;
use sysinit_launcher::{__private, Arch};

use super::apt::Downloader;
use super::debian::KEYRING;
use super::packages::{self, Package};
use super::wrapper;
use crate::workspace;

const PACKAGES: [&str; 3] = ["qemu-system-x86", "qemu-system-arm", "qemu-system-riscv"];

/// The part of Debian that a QEMU comes from.
#[derive(Clone, Copy, FromArgValue)]
pub enum Source {
    /// bookworm-backports, which has QEMU 10.
    Backports,
    /// Debian's unstable suite, which has the latest.
    Sid,
}

impl Source {
    /// The suite that has the QEMU.
    fn suite(self) -> &'static str {
        match self {
            Self::Backports => "bookworm-backports",
            Self::Sid => "sid",
        }
    }

    /// The suites that have it and its libraries.
    fn all_suites(self) -> &'static [&'static str] {
        match self {
            Self::Backports => &["bookworm", "bookworm-backports"],
            Self::Sid => &["sid"],
        }
    }
}

/// The directory of that QEMU's commands, for `SYSINIT_QEMU`.
pub fn unpack(source: Source) -> Result<PathBuf> {
    let name = format!("qemu-{}", source.suite());
    let directory = std::path::absolute(workspace::tools().join(&name))?;
    let bin = directory.join("bin");
    let _fetching = workspace::lock(&name)?;
    if !bin.exists() {
        let root = directory.join("root");
        fetch(source, &root)?;
        // The commands appear last and all at once, as the sign that the rest is complete.
        let draft = directory.join("draft");
        for &arch in Arch::ALL {
            wrapper::write_with_own_loader(&root, Package::qemu(arch).provides, &draft)?;
        }
        for shared in [&directory, &draft] {
            fs::set_permissions(shared, fs::Permissions::from_mode(0o755))?;
        }
        fs::rename(draft, &bin)?;
    }
    Ok(bin)
}

fn fetch(source: Source, root: &Path) -> Result<()> {
    packages::install(&[KEYRING])?;
    let keyring = KEYRING.provides;
    let mirror = __private::debian_mirror()?;
    let mut sources = String::new();
    for suite in source.all_suites() {
        sources += &format!("deb [signed-by={keyring}] {mirror} {suite} main\n");
    }
    if root.exists() {
        fs::remove_dir_all(root)?;
    }
    eprintln!("xtask: fetching the QEMU of {}", source.suite());
    let state = tempfile::tempdir()?;
    Downloader::isolated(&sources, source.suite(), state.path())?.unpack(&PACKAGES, root)
}
