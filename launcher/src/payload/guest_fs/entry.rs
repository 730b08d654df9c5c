//! A file, link or directory that the launcher puts into the guest.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use crate::payload::content::Content;
use crate::payload::item::Item;
use crate::tree::FileKind;

/// How an entry gets into the guest.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum EntryDelivery {
    /// The guest has the entry before it receives its job.
    Preexisting,
    /// The entry is a directory that the init creates as the parent of something else.
    Implied,
    /// The job carries the entry.
    Sent,
    /// The job carries the entry, unless it is a large file that can be staged.
    Stageable,
    /// The guest reads the file over 9p, through a bind mount of this guest path.
    Staged(PathBuf),
    /// The job carries the entry, as part of a copied directory.
    Copied,
}

/// A file, link or directory that the launcher puts into the guest.
pub struct GuestEntry {
    /// The file, link or directory. Its path has no symbolic links.
    pub item: Item,
    pub delivery: EntryDelivery,
    /// The setting that asked for the entry, as messages name it.
    pub setting: Rc<str>,
}

impl GuestEntry {
    pub fn kind(&self) -> FileKind {
        match &self.item {
            Item::Link { target, .. } => FileKind::Link(target.clone()),
            Item::Directory(_) => FileKind::Directory,
            Item::File { .. } | Item::Clock | Item::Frame(_) => FileKind::File,
        }
    }

    /// Returns the host file that the entry is a copy of, if there is one.
    pub fn host_file(&self) -> Option<&Path> {
        match &self.item {
            Item::File {
                content: Content::Host { path, .. },
                ..
            } => Some(path),
            _ => None,
        }
    }
}
