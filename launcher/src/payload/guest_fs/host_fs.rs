//! All that the model may ask about the host's files.

use std::ffi::OsString;
use std::path::Path;

use crate::error::Result;
use crate::payload::item::Item;
use crate::tree::{FileKind, Tree};

/// Read-only access to the host's files. Unit tests implement this trait with a table.
pub trait HostFs {
    /// Returns the type of the file at `path` in `tree`, without following a link.
    fn kind(&self, tree: &Tree, path: &Path) -> Option<FileKind>;

    /// Returns the sorted names in the directory `path` of `tree`.
    fn names(&self, tree: &Tree, path: &Path) -> Vec<OsString>;

    /// Returns the items that copy a directory into the guest.
    ///
    /// Fails if the directory is unreadable, or too large for this kind of request.
    fn copy(&self, request: &CopyRequest<'_>) -> Result<Vec<Item>>;
}

/// A host directory that the guest cannot mount, and gets as a copy.
pub struct CopyRequest<'a> {
    pub host: &'a Path,
    pub guest: &'a Path,
    /// Whether to leave out `.git` and directories of build products.
    pub skips_build_products: bool,
    /// Whether the program may never read the directory, so that only a small copy is worthwhile.
    pub is_optional: bool,
}
