//! Downloads Debian's kernels and other packages, and unpacks them without installing them.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use sysinit_launcher::{__private, Arch};

use super::packages::DebianPackage;
use crate::workspace::{self, command, entries, read};

/// The keys that Debian's archive is signed with.
pub const KEYRING: DebianPackage = DebianPackage::new(
    "debian-archive-keyring",
    "/usr/share/keyrings/debian-archive-keyring.gpg",
);

/// The paths of a downloaded and unpacked Debian kernel.
pub struct DebianKernel {
    /// The `.deb` file that contains the kernel image.
    pub package: PathBuf,
    /// The kernel image, in the same unpacked tree as its modules.
    pub image: PathBuf,
    /// The directory `lib/modules/RELEASE`.
    pub modules: PathBuf,
}

/// Returns the kernel of a Debian `suite`, which is downloaded on first use.
pub fn kernel(suite: &str, arch: Arch) -> Result<DebianKernel> {
    let directory = fetch(suite, arch)?;
    let is_image = |name: &str| name.starts_with("vmlinu");
    let mut releases = entries(&directory.join("usr/lib/modules"));
    releases.extend(entries(&directory.join("lib/modules")));
    Ok(DebianKernel {
        package: find(&directory, is_package_of_a_release).context("no package")?,
        image: find(&directory.join("boot"), is_image).context("no image")?,
        modules: releases.into_iter().next().context("no modules")?,
    })
}

/// Returns the directory that holds the kernel's packages and their unpacked files.
fn fetch(suite: &str, arch: Arch) -> Result<PathBuf> {
    unpack_once(&format!("kernel-{suite}-{arch}"), |directory| {
        __private::download_kernel(suite, arch, directory)
    })
}

/// Unpacks `package` from the Debian release `suite`, and returns the directory with the unpacked
/// files. A dependency is unpacked too if `wanted` returns true for its name.
pub fn unpack(suite: &str, arch: Arch, package: &str, wanted: fn(&str) -> bool) -> Result<PathBuf> {
    unpack_once(&format!("{package}-{suite}-{arch}"), |directory| {
        __private::download_packages(suite, arch, package, wanted, directory)
    })
}

fn unpack_once(
    name: &str,
    download: impl FnOnce(&Path) -> sysinit_launcher::Result<Vec<PathBuf>>,
) -> Result<PathBuf> {
    let directory = workspace::tools().join(name);
    let _fetching = workspace::lock(name)?;
    if !directory.exists() {
        let temporary = tempfile::tempdir_in(workspace::tools())?;
        for package in download(temporary.path())? {
            read(
                command("dpkg-deb")
                    .arg("-x")
                    .arg(package)
                    .arg(temporary.path()),
            )?;
        }
        fs::rename(temporary.keep(), &directory)?;
    }
    Ok(directory)
}

/// Returns true for a real kernel package such as `linux-image-6.12.1-amd64_…`, and false for the
/// metapackage `linux-image-amd64_…`.
fn is_package_of_a_release(file: &str) -> bool {
    let name = file.split('_').next().unwrap_or(file);
    file.ends_with(".deb") && name.contains('.')
}

fn find(directory: &Path, fits: impl Fn(&str) -> bool) -> Option<PathBuf> {
    entries(directory)
        .into_iter()
        .find(|path| fits(&path.file_name().unwrap_or_default().to_string_lossy()))
}
