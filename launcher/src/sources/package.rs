//! Kernels that come as Debian packages.

use std::path::{Path, PathBuf};

use super::apt::{AptEnvironment, AptRepository};
use super::download::{FetchContext, FileToUnpack, LazyDownload, ResolvedSource};
use crate::arch::Arch;
use crate::cache::{CacheEntry, CacheKey};
use crate::error::{Error, Result};
use crate::host::entries_of;

/// Whether a package called `name` may hold a kernel image or its modules.
fn is_kernel_package(name: &str) -> bool {
    ["linux-image-", "linux-binary-", "linux-modules-"]
        .iter()
        .any(|start| name.starts_with(start))
}

/// Returns a description of a kernel package for messages, such as `debian:trixie for amd64`. The
/// text must not change, because it is also the key of the cache entries that older launchers
/// wrote.
fn description(name: &str, arch: Arch) -> String {
    format!("{name} for {arch}")
}

/// Looks in the cache for a kernel that an older launcher (with protocol version 1) has downloaded.
/// `name` names the kernel, as in `debian:trixie`. The cache entry has the kind `package`, and
/// holds the kernel image, one file with all modules, and an index of the modules.
pub fn find_legacy_entry(name: &str, context: FetchContext<'_>) -> Option<CacheEntry> {
    let key = CacheKey::default().with(description(name, context.arch));
    context.cache.find("package", &key)
}

/// Looks up the current packages of the kernel `name`, which is `debian:SUITE[/FLAVOUR]` or
/// `apt:PACKAGE`.
pub fn resolve<'a>(name: &str, context: FetchContext<'a>) -> Result<LazyDownload<'a>> {
    let Some((repository, package)) = parse_name(name, context.arch) else {
        let cause = "it is not like debian:trixie, debian:trixie/cloud or apt:PACKAGE";
        return Err(Error::new("use the kernel", name, cause));
    };
    let what = description(name, context.arch);
    let apt = AptEnvironment::open(repository, context.arch, &what, context.journal)?;
    let names = apt.with_dependencies(&package, is_kernel_package)?;
    Ok(LazyDownload {
        resolved: ResolvedSource::from_ids(apt.versions(&names)?),
        fetch_files: Box::new(move || {
            Ok(apt
                .download_all(&names)?
                .into_iter()
                .map(FileToUnpack::at)
                .collect())
        }),
    })
}

/// Parses a kernel `name` such as `debian:trixie`. Returns the apt repository to use, and the name
/// of the package that contains the kernel or depends on it.
fn parse_name(name: &str, arch: Arch) -> Option<(AptRepository<'_>, String)> {
    let (scheme, rest) = name.split_once(':')?;
    let words: Vec<&str> = rest.split('/').collect();
    if !words.iter().all(|word| is_debian_word(word)) {
        return None;
    }
    match (scheme, &words[..]) {
        ("debian", &[suite]) => Some((
            AptRepository::Debian { suite },
            format!("linux-image-{arch}"),
        )),
        ("debian", &[suite, flavour]) => Some((
            AptRepository::Debian { suite },
            format!("linux-image-{flavour}-{arch}"),
        )),
        ("apt", &[package]) => Some((AptRepository::HostSources, package.into())),
        _ => None,
    }
}

/// Whether `word` is valid as the name of a suite, a flavour or a package.
fn is_debian_word(word: &str) -> bool {
    word.starts_with(|c: char| c.is_ascii_alphanumeric())
        && word
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || "+-.~".contains(c))
}

/// Downloads the kernel packages of a Debian `suite` into `directory`, for tests that need them as
/// files.
pub fn download_kernel(suite: &str, arch: Arch, directory: &Path) -> Result<Vec<PathBuf>> {
    super::apt::download_packages(
        suite,
        arch,
        &format!("linux-image-{arch}"),
        is_kernel_package,
        directory,
    )
}

/// Returns the other `.deb` files that are in the same directory as `package` and belong to the
/// same kernel. Ubuntu and newer Debian releases ship the modules in a second package.
pub fn siblings(package: &Path) -> Vec<PathBuf> {
    let (Some(release), Ok(package)) = (release_in_name(package), std::path::absolute(package))
    else {
        return Vec::new();
    };
    let mut others: Vec<PathBuf> = entries_of(&package.with_file_name(""))
        .map(|item| item.path())
        .filter(|other| *other != package && release_in_name(other) == Some(release))
        .collect();
    others.sort();
    others
}

/// Returns the part of a kernel package's file name from its first digit on. That part is the same
/// for all packages of one kernel. Returns `None` if `package` is not named like a kernel package.
fn release_in_name(package: &Path) -> Option<&str> {
    let name = package.file_name()?.to_str()?;
    let start = name.find(|c: char| c.is_ascii_digit())?;
    (is_kernel_package(name) && name.ends_with(".deb")).then(|| &name[start..])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_selects_the_kernel_package_of_the_architecture() {
        for (name, expected) in [
            ("debian:trixie", Some("linux-image-arm64")),
            ("debian:trixie/cloud", Some("linux-image-cloud-arm64")),
            ("apt:linux-image-generic", Some("linux-image-generic")),
            ("debian:", None),
            ("debian:a/b/c", None),
            ("debian:sid main", None),
            ("apt:-oOption", None),
        ] {
            let package = parse_name(name, Arch::Arm64).map(|(_, package)| package);
            assert_eq!(package.as_deref(), expected, "{name}");
        }
    }
}
