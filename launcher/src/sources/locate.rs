//! Where the host's own kernels lie.

use std::fs::File;
use std::path::{Path, PathBuf};

use super::search::IMAGE_NAMES;
use crate::host::entries_of;

/// The image of the running kernel, or why there is none to read.
pub fn running() -> Result<PathBuf, String> {
    let system = rustix::system::uname();
    let release = system.release().to_string_lossy();
    let usual = format!("/boot/vmlinuz-{release}");
    let places = [
        &usual,
        &format!("/boot/vmlinux-{release}"),
        &format!("/lib/modules/{release}/vmlinuz"),
        // NixOS.
        "/run/booted-system/kernel",
    ];
    if let Some(readable) = places.iter().find(|path| File::open(path).is_ok()) {
        return Ok(readable.into());
    }
    match places.iter().find(|path| Path::new(path).exists()) {
        Some(hidden) => Err(format!("the host's own, {hidden}, is not readable")),
        None => Err(format!("the host's own, {usual}, does not exist")),
    }
}

/// The readable kernel that was installed last, as in a container, whose running one lies outside.
pub fn newest_installed() -> Option<PathBuf> {
    let among_modules =
        entries_of("/lib/modules".as_ref()).map(|release| release.path().join("vmlinuz"));
    among_modules
        .chain(images_in("/boot".as_ref()))
        .filter_map(|image| {
            Some((
                File::open(&image).ok()?.metadata().ok()?.modified().ok()?,
                image,
            ))
        })
        .max()
        .map(|(_, image)| image)
}

fn images_in(directory: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    entries_of(directory)
        .map(|item| item.path())
        .filter(|path| {
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            let stem = name.split('-').next().unwrap_or_default();
            IMAGE_NAMES.contains(&stem) && path.is_file()
        })
}
