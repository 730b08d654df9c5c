//! The host's directories as copies, where the guest cannot mount them.

use std::path::{Path, PathBuf};

use super::directory::{Directory, Writes};
use super::item::Item;
use crate::error::{Context, Error, Result};
use crate::inspect::{Devices, Kernel};
use crate::limits;
use crate::linux::Driver;

struct Limit {
    bytes: u64,
    files: usize,
}

const LARGEST: Limit = Limit {
    bytes: limits::COPY_BYTES,
    files: limits::FILES,
};
/// A directory that a run may not even read is copied up to this size, since every start pays for
/// it.
const SMALL: Limit = Limit {
    bytes: 16 << 20,
    files: 2000,
};

pub fn copies(directories: &[Directory], kernel: &Kernel, devices: &Devices) -> Result<Vec<Item>> {
    let mut items = Vec::new();
    for directory in directories {
        // No copy can stand in for these.
        if directory.writes == Writes::Kept || directory.is_root() {
            devices.require_9p(kernel, directory.host.display())?;
            kernel.require(Driver::Overlay, "share", directory.host.display())?;
        }
        items.extend(copy(directory, &LARGEST)?);
    }
    Ok(items)
}

pub fn fits(directory: &Directory) -> bool {
    copy(directory, &LARGEST).is_ok()
}

/// Whether a directory is worth copying on the chance that it is read.
pub fn is_small(directory: &Directory) -> bool {
    !is_bulk(&directory.host) && copy(directory, &SMALL).is_ok()
}

/// Build products and Git's store, which are left out of a working directory.
fn is_bulk(directory: &Path) -> bool {
    directory.ends_with(".git") || directory.join("CACHEDIR.TAG").exists()
}

/// A directory whose content is still to be copied.
struct Pending {
    host: PathBuf,
    guest: PathBuf,
    depth: usize,
}

fn copy(directory: &Directory, limit: &Limit) -> Result<Vec<Item>> {
    let mut items = Vec::new();
    let mut bytes = 0;
    let mut pending = vec![Pending {
        host: directory.host.clone(),
        guest: directory.guest.clone(),
        depth: 0,
    }];
    while let Some(Pending { host, guest, depth }) = pending.pop() {
        items.push(Item::Directory(guest.clone()));
        for entry in host.read_dir().context("copy", host.display())? {
            let entry = entry.context("copy", host.display())?;
            let from = entry.path();
            let to = guest.join(entry.file_name());
            let found = entry.metadata().context("copy", from.display())?;
            if found.is_symlink() {
                items.push(Item::link(
                    to,
                    from.read_link().context("copy", from.display())?,
                ));
            } else if found.is_file() {
                rustix::fs::access(&from, rustix::fs::Access::READ_OK)
                    .context("copy", from.display())?;
                items.push(Item::copy(&from, to)?);
                bytes += found.len();
            } else if found.is_dir() && !(directory.writes == Writes::Vanish && is_bulk(&from)) {
                pending.push(Pending {
                    host: from,
                    guest: to,
                    depth: depth + 1,
                });
            }
            if bytes > limit.bytes
                || items.len() + pending.len() > limit.files
                || depth > limits::DEPTH
            {
                return Err(too_large(directory, limit));
            }
        }
    }
    Ok(items)
}

fn too_large(directory: &Directory, limit: &Limit) -> Error {
    let cause = format!(
        "it has more than {} MiB, {} files or {} levels",
        limit.bytes >> 20,
        limit.files,
        limits::DEPTH
    );
    Error::new("copy", directory.host.display(), cause).with_remedy(
        "use a kernel with 9p and overlayfs and a QEMU with 9p, which need no copy, or a smaller \
         -workdir",
    )
}
