//! A file, link or directory that the launcher puts into the guest.

use std::path::PathBuf;
use std::rc::Rc;

use crate::payload::item::PayloadItem;
use crate::tree::FileKind;

/// The mode of a directory that the init creates.
pub const DIRECTORY_MODE: u32 = 0o755;

/// How one of the launcher's files, links or directories gets into the guest.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum EntryDelivery {
    /// The entry is among the files that the guest boots with.
    Preexisting,
    /// The entry is a directory that the init creates as the parent of something else.
    Implied,
    /// The launcher sends the entry to the guest along with the program.
    Sent,
    /// The launcher sends the entry to a path that the user chose with `-addFile`. None of the
    /// launcher's own files may replace it.
    UserChosen,
    /// The launcher sends the entry along with the program. If the file is large, the guest may
    /// instead be made to read it over 9p, and the value then becomes [`Self::Staged`].
    Stageable,
    /// The file is not sent. The guest reads it from a temporary host directory that is mounted
    /// over 9p. The value is the file's guest path in that 9p mount. The guest bind-mounts the file
    /// from there onto the entry's own path.
    Staged(PathBuf),
    /// The launcher sends the entry as part of a host directory that is copied because it cannot be
    /// mounted.
    Copied,
}

/// A file, link or directory that the launcher adds to the guest's file system, with how it gets
/// there and which option asked for it.
pub struct GuestFsEntry {
    /// The file, link or directory. No parent directory in its path is a symbolic link.
    pub item: PayloadItem,
    pub delivery: EntryDelivery,
    /// The option that requested this entry, as shown in error messages, such as
    /// `-addFile conf:/etc/app`.
    pub setting: Rc<str>,
}

impl GuestFsEntry {
    pub fn kind(&self) -> FileKind {
        match &self.item {
            PayloadItem::Link { target, .. } => FileKind::Link(target.clone()),
            PayloadItem::Directory(_) => FileKind::Directory,
            PayloadItem::Special { .. } => FileKind::Special,
            PayloadItem::File { .. } | PayloadItem::Clock | PayloadItem::Frame(_) => FileKind::File,
        }
    }
}
