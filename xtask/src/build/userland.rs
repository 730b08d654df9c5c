//! Builds a small Debian root file system with mmdebstrap, which can unpack the packages of any
//! architecture.

use std::fs;
use std::path::PathBuf;

use anyhow::Result;
use sysinit_launcher::{__private, Arch};

use crate::tools::debian;
use crate::tools::packages::{self, DebianPackage};
use crate::workspace::{self, command, read};

const PACKAGES: &str = "base-files,coreutils,dash,kmod,libc-bin,liblzma5";

/// Returns the path of a tar archive with a small root file system of the Debian release `suite`.
/// The first call builds the archive.
pub fn archive(suite: &str, arch: Arch) -> Result<PathBuf> {
    let recipe = blake3::hash(PACKAGES.as_bytes()).to_hex();
    let name = format!("userland-{suite}-{arch}-{recipe:.8}.tar");
    let archive = workspace::tools().join(&name);
    let _making = workspace::lock(&name)?;
    if !archive.exists() {
        packages::install(&[
            debian::KEYRING,
            DebianPackage::new("mmdebstrap", "mmdebstrap"),
            DebianPackage::new("uidmap", "newuidmap"),
        ])?;
        let temporary = tempfile::tempdir_in(workspace::tools())?;
        let mut mmdebstrap = command("mmdebstrap");
        mmdebstrap.args(["--variant=extract", "--include", PACKAGES]);
        mmdebstrap.arg(format!("--architectures={arch}"));
        mmdebstrap.args([suite, "root.tar", &__private::debian_mirror()?]);
        read(mmdebstrap.current_dir(&temporary))?;
        fs::rename(temporary.path().join("root.tar"), &archive)?;
    }
    Ok(archive)
}
