//! The state of a host tree, for comparing it before and after a run.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use xtask::workspace::entries;

/// The properties of one host file, link or directory that a user would notice if a run changed
/// them.
#[derive(PartialEq)]
pub struct FileState {
    /// The `st_mode`: the file type and the permission bits.
    pub mode: u32,
    pub owner: u32,
    pub modified: SystemTime,
    /// The content of a file or the target of a link.
    pub content: Vec<u8>,
}

impl FileState {
    pub fn is_directory(&self) -> bool {
        self.mode & 0o170000 == 0o040000
    }
}

/// The state of everything at and below a directory, by path.
pub type TreeState = BTreeMap<PathBuf, FileState>;

pub fn snapshot(top: &Path) -> TreeState {
    let mut state = TreeState::new();
    let mut pending = vec![top.to_owned()];
    while let Some(path) = pending.pop() {
        let metadata = path.symlink_metadata().unwrap();
        let content = if metadata.is_dir() {
            pending.extend(entries(&path));
            Vec::new()
        } else if let Ok(target) = path.read_link() {
            target.into_os_string().into_vec()
        } else {
            fs::read(&path).unwrap()
        };
        let file = FileState {
            mode: metadata.mode(),
            owner: metadata.uid(),
            modified: metadata.modified().unwrap(),
            content,
        };
        state.insert(path, file);
    }
    state
}

/// Returns the paths that were created, deleted or changed between two snapshots.
pub fn differences(before: &TreeState, after: &TreeState) -> Vec<PathBuf> {
    let deleted = before.keys().filter(|path| !after.contains_key(*path));
    let changed = after
        .keys()
        .filter(|path| before.get(*path) != after.get(*path));
    deleted.chain(changed).cloned().collect()
}
