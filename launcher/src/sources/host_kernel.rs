//! Finding the kernel images that are installed on the host.

use std::fs::File;
use std::path::{Path, PathBuf};

use super::image_search::IMAGE_NAMES;
use crate::host::entries_of;

/// Returns the path of the running kernel's image, or the reason why none can be read.
pub fn running() -> Result<PathBuf, String> {
    let system = rustix::system::uname();
    let release = system.release().to_string_lossy();
    let usual = format!("/boot/vmlinuz-{release}");
    let candidates = [
        &usual,
        &format!("/boot/vmlinux-{release}"),
        &format!("/lib/modules/{release}/vmlinuz"),
        // NixOS keeps the running kernel's image here.
        "/run/booted-system/kernel",
    ];
    if let Some(readable) = candidates.iter().find(|path| File::open(path).is_ok()) {
        return Ok(readable.into());
    }
    match candidates.iter().find(|path| Path::new(path).exists()) {
        Some(unreadable) => Err(format!("the host's own, {unreadable}, is not readable")),
        None => Err(format!("the host's own, {usual}, does not exist")),
    }
}

/// Returns the readable kernel image that was installed most recently. This is the fallback inside
/// a container, whose file system does not have the image of the running kernel.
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
