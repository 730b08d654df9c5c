//! Walking a host directory tree in order to copy it into the guest.

use std::fs::Metadata;
use std::path::{Path, PathBuf};

use super::item::PayloadItem;
use crate::error::{Context, Result};
use crate::limits;

const ACTION: &str = "copy";

/// A file, link or directory in a host tree, with the guest path of its copy.
pub struct WalkEntry {
    pub host: PathBuf,
    pub guest: PathBuf,
    pub metadata: Metadata,
    /// How deep the entry is in the tree: 0 for the top itself, 1 for the top's children, and so
    /// on.
    pub depth: usize,
}

impl WalkEntry {
    /// Whether the entry is a directory that is nested more deeply than the launcher supports.
    pub fn is_too_deep(&self) -> bool {
        self.metadata.is_dir() && self.depth > limits::DEPTH
    }

    /// Returns the file, link or directory to create in the guest as a copy of this entry. Returns
    /// `None` for a device node, a pipe or a socket.
    ///
    /// Fails if the entry is unreadable.
    pub fn item(&self) -> Result<Option<PayloadItem>> {
        let Self { host, guest, .. } = self;
        Ok(if self.metadata.is_dir() {
            Some(PayloadItem::Directory(guest.clone()))
        } else if self.metadata.is_symlink() {
            let target = host.read_link().context(ACTION, host.display())?;
            Some(PayloadItem::link(guest, target))
        } else if self.metadata.is_file() {
            rustix::fs::access(host, rustix::fs::Access::READ_OK)
                .context(ACTION, host.display())?;
            Some(PayloadItem::copy(host, guest)?)
        } else {
            None
        })
    }
}

/// A depth-first walk that yields each directory before its contents, and names in sorted order. It
/// follows a symbolic link only if the link is the top of the tree.
pub struct HostWalk {
    /// The stack of entries that have been found but not yet yielded. The last element is yielded
    /// next.
    pending: Vec<WalkEntry>,
    /// The host path, guest path and depth of the entry that was yielded last, if it is a
    /// directory. Its contents are read when the next entry is requested.
    unread_directory: Option<(PathBuf, PathBuf, usize)>,
}

impl HostWalk {
    /// Starts at `host`, whose copy has the path `guest`. Fails if `host` does not exist.
    pub fn new(host: &Path, guest: &Path) -> Result<Self> {
        let top = WalkEntry {
            host: host.into(),
            guest: guest.into(),
            metadata: host.metadata().context(ACTION, host.display())?,
            depth: 0,
        };
        Ok(Self {
            pending: vec![top],
            unread_directory: None,
        })
    }

    /// Returns the next entry, or `None` after the last. Fails if a directory is unreadable.
    pub fn next_entry(&mut self) -> Result<Option<WalkEntry>> {
        if let Some((host, guest, depth)) = self.unread_directory.take() {
            let start = self.pending.len();
            for entry in host.read_dir().context(ACTION, host.display())? {
                let entry = entry.context(ACTION, host.display())?;
                self.pending.push(WalkEntry {
                    host: entry.path(),
                    guest: guest.join(entry.file_name()),
                    metadata: entry.metadata().context(ACTION, entry.path().display())?,
                    depth: depth + 1,
                });
            }
            self.pending[start..].sort_by(|first, second| second.host.cmp(&first.host));
        }
        let entry = self.pending.pop();
        let directory = entry.as_ref().filter(|entry| entry.metadata.is_dir());
        self.unread_directory =
            directory.map(|entry| (entry.host.clone(), entry.guest.clone(), entry.depth));
        Ok(entry)
    }

    /// Leaves out the contents of the directory that was yielded last.
    pub fn skip_contents(&mut self) {
        self.unread_directory = None;
    }
}
