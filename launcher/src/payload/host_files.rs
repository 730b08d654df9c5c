//! The host's real files, as the model of the guest's file system reads them.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use super::guest_fs::{CopyRequest, HostFs};
use super::item::Item;
use crate::error::{Context, Error, Result};
use crate::limits;
use crate::tree::{FileKind, Tree};

/// The largest directory that is copied into a guest.
struct CopyLimit {
    bytes: u64,
    files: usize,
}

const NEEDED_COPY: CopyLimit = CopyLimit {
    bytes: limits::COPY_BYTES,
    files: limits::FILES,
};
/// Every start pays for a copy, so a directory that the program may never read has a lower limit.
const OPTIONAL_COPY: CopyLimit = CopyLimit {
    bytes: 16 << 20,
    files: 2000,
};

/// The [`HostFs`] that reads the host's real file system.
pub struct RealHostFs;

impl HostFs for RealHostFs {
    fn kind(&self, tree: &Tree, path: &Path) -> Option<FileKind> {
        tree.kind(path)
    }

    fn names(&self, tree: &Tree, path: &Path) -> Vec<OsString> {
        tree.names(path)
    }

    fn copy(&self, request: &CopyRequest<'_>) -> Result<Vec<Item>> {
        if !request.is_optional {
            return copy(request, &NEEDED_COPY);
        }
        if holds_build_products(request.host) {
            let cause = "it holds build products";
            return Err(Error::new("copy", request.host.display(), cause));
        }
        copy(request, &OPTIONAL_COPY)
    }
}

/// Whether `directory` is Git's object store or is tagged as a cache, as cargo's `target` is.
fn holds_build_products(directory: &Path) -> bool {
    directory.ends_with(".git") || directory.join("CACHEDIR.TAG").exists()
}

/// A directory whose contents are still to be copied.
struct PendingDirectory {
    host: PathBuf,
    guest: PathBuf,
    depth: usize,
}

fn copy(request: &CopyRequest<'_>, limit: &CopyLimit) -> Result<Vec<Item>> {
    let mut items = Vec::new();
    let mut bytes: u64 = 0;
    let mut pending = vec![PendingDirectory {
        host: request.host.into(),
        guest: request.guest.into(),
        depth: 0,
    }];
    while let Some(PendingDirectory { host, guest, depth }) = pending.pop() {
        items.push(Item::Directory(guest.clone()));
        for entry in host.read_dir().context("copy", host.display())? {
            let entry = entry.context("copy", host.display())?;
            let from = entry.path();
            let to = guest.join(entry.file_name());
            let metadata = entry.metadata().context("copy", from.display())?;
            if metadata.is_symlink() {
                let target = from.read_link().context("copy", from.display())?;
                items.push(Item::link(to, target));
            } else if metadata.is_file() {
                rustix::fs::access(&from, rustix::fs::Access::READ_OK)
                    .context("copy", from.display())?;
                items.push(Item::copy(&from, to)?);
                bytes += metadata.len();
            } else if metadata.is_dir()
                && !(request.skips_build_products && holds_build_products(&from))
            {
                pending.push(PendingDirectory {
                    host: from,
                    guest: to,
                    depth: depth + 1,
                });
            }
            if bytes > limit.bytes
                || items.len() + pending.len() > limit.files
                || depth > limits::DEPTH
            {
                return Err(too_large(request.host, limit));
            }
        }
    }
    Ok(items)
}

fn too_large(directory: &Path, limit: &CopyLimit) -> Error {
    let cause = format!(
        "it has more than {} MiB, {} files or {} levels",
        limit.bytes >> 20,
        limit.files,
        limits::DEPTH
    );
    Error::new("copy", directory.display(), cause).with_remedy(
        "use a kernel with 9p and overlayfs and a QEMU with 9p, which need no copy, or a smaller \
         -workdir",
    )
}
