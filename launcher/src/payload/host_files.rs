//! The host's real files, as the model of the guest's file system reads them.

use std::ffi::OsString;
use std::path::Path;

use super::guest_fs::{DirectoryCopyRequest, HostFs};
use super::host_walk::HostWalk;
use super::item::PayloadItem;
use crate::error::{Error, Result};
use crate::limits;
use crate::tree::{FileKind, FileTree};

/// The maximum total size and file count of a host directory that is copied into a guest.
struct CopyLimit {
    bytes: u64,
    files: usize,
}

/// The limit for a directory that the program needs.
const NEEDED_COPY: CopyLimit = CopyLimit {
    bytes: limits::COPY_BYTES,
    files: limits::FILES,
};
/// The lower limit for a directory that the program may never read. Copying it slows the start of
/// every run, perhaps for nothing.
const OPTIONAL_COPY: CopyLimit = CopyLimit {
    bytes: 16 << 20,
    files: 2000,
};

/// The [`HostFs`] that reads the host's real file system.
pub struct RealHostFs;

impl HostFs for RealHostFs {
    fn kind(&self, tree: &FileTree, path: &Path) -> Option<FileKind> {
        tree.kind(path)
    }

    fn names(&self, tree: &FileTree, path: &Path) -> Vec<OsString> {
        tree.names(path)
    }

    fn copy(&self, request: &DirectoryCopyRequest<'_>) -> Result<Vec<PayloadItem>> {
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

fn copy(request: &DirectoryCopyRequest<'_>, limit: &CopyLimit) -> Result<Vec<PayloadItem>> {
    let mut items = Vec::new();
    let mut bytes: u64 = 0;
    let mut walk = HostWalk::new(request.host, request.guest)?;
    while let Some(entry) = walk.next_entry()? {
        if entry.metadata.is_dir()
            && entry.depth > 0
            && request.skips_build_products
            && holds_build_products(&entry.host)
        {
            walk.skip_contents();
            continue;
        }
        if entry.metadata.is_file() {
            bytes += entry.metadata.len();
        }
        if bytes > limit.bytes || items.len() >= limit.files || entry.is_too_deep() {
            return Err(too_large(request.host, limit));
        }
        items.extend(entry.item()?);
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
