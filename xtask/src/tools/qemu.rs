//! Unpacks newer versions of QEMU with all their libraries, without installing them.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::Result;
use argh::FromArgValue;
use sysinit_launcher::{__private, Arch};

use super::apt::AptDownloader;
use super::debian::KEYRING;
use super::packages::{self, DebianPackage};
use super::wrapper;
use crate::workspace;

const PACKAGES: [&str; 3] = ["qemu-system-x86", "qemu-system-arm", "qemu-system-riscv"];

/// The Debian suite that a newer QEMU is downloaded from.
#[derive(Clone, Copy, FromArgValue)]
pub enum QemuDebianSuite {
    /// bookworm-backports, which has QEMU 10.
    Backports,
    /// Debian's unstable suite, which has the latest QEMU.
    Sid,
}

impl QemuDebianSuite {
    /// Returns the name of the Debian suite from which QEMU itself is downloaded.
    fn suite(self) -> &'static str {
        match self {
            Self::Backports => "bookworm-backports",
            Self::Sid => "sid",
        }
    }

    /// Returns the names of all Debian suites that are needed to download QEMU and its libraries.
    fn all_suites(self) -> &'static [&'static str] {
        match self {
            Self::Backports => &["bookworm", "bookworm-backports"],
            Self::Sid => &["sid"],
        }
    }
}

/// Unpacks the QEMU from `source` if needed. Returns the directory with the QEMU commands, which
/// the user can put in `SYSINIT_QEMU` to run the tests with this QEMU.
pub fn unpack(source: QemuDebianSuite) -> Result<PathBuf> {
    let name = format!("qemu-{}", source.suite());
    let directory = std::path::absolute(workspace::tools().join(&name))?;
    let bin = directory.join("bin");
    let _fetching = workspace::lock(&name)?;
    if !bin.exists() {
        let root = directory.join("root");
        fetch(source, &root)?;
        // `bin` is renamed into place last, so its presence shows that everything else is complete.
        let temporary = directory.join("bin.tmp");
        for &arch in Arch::ALL {
            wrapper::write_with_own_loader(&root, DebianPackage::qemu(arch).provides, &temporary)?;
        }
        for shared in [&directory, &temporary] {
            fs::set_permissions(shared, fs::Permissions::from_mode(0o755))?;
        }
        fs::rename(temporary, &bin)?;
    }
    Ok(bin)
}

fn fetch(source: QemuDebianSuite, root: &Path) -> Result<()> {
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
    AptDownloader::isolated(&sources, source.suite(), state.path())?.unpack(&PACKAGES, root)
}
