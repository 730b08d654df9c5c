//! The interface through which the model of the guest's file system reads the host's files.

use std::ffi::OsString;
use std::path::Path;

use crate::error::Result;
use crate::payload::item::PayloadItem;
use crate::tree::{FileKind, FileTree};

/// Read-only access to the host's files. Unit tests implement this trait with a table.
pub trait HostFs {
    /// Returns the type of the file at `path` in `tree`, without following a link.
    fn kind(&self, tree: &FileTree, path: &Path) -> Option<FileKind>;

    /// Returns the sorted names in the directory `path` of `tree`.
    fn names(&self, tree: &FileTree, path: &Path) -> Vec<OsString>;

    /// Reads a host directory recursively, and returns the files, links and directories that
    /// recreate it in the guest.
    ///
    /// Fails if the directory is unreadable or too large. The size limit is lower if
    /// `request.is_optional` is set.
    fn copy(&self, request: &DirectoryCopyRequest<'_>) -> Result<Vec<PayloadItem>>;
}

/// A request to copy a host directory into the guest, because the guest cannot mount it.
pub struct DirectoryCopyRequest<'a> {
    pub host: &'a Path,
    pub guest: &'a Path,
    /// Whether to leave out `.git` and directories of build products.
    pub skips_build_products: bool,
    /// Whether the program may never read the directory, so that only a small copy is worthwhile.
    pub is_optional: bool,
}
