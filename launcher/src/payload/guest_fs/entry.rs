//! A file, link or directory that the launcher puts into the guest.

use std::path::PathBuf;
use std::rc::Rc;

use crate::payload::item::Item;
use crate::tree::FileKind;

/// The mode of a directory that the init creates.
pub const DIRECTORY_MODE: u32 = 0o755;

/// How an entry gets into the guest.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum EntryDelivery {
    /// The guest has the entry before it receives its job.
    Preexisting,
    /// The entry is a directory that the init creates as the parent of something else.
    Implied,
    /// The job carries the entry.
    Sent,
    /// The job carries the entry, at a path that the user chose. None of the launcher's own files
    /// replaces it.
    UserChosen,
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
            Item::Special { .. } => FileKind::Special,
            Item::File { .. } | Item::Clock | Item::Frame(_) => FileKind::File,
        }
    }
}
