//! Creating directories on the host while a directory tree is copied back from the guest. Each gets
//! the mode that it has in the guest.

use std::io;
use std::path::{Path, PathBuf};

use crate::host::DirFdPath;

/// The permissions that the launcher needs to fill a directory.
const OWNER_ACCESS: u32 = 0o700;

/// The stack of directories that enclose the file which the guest is currently sending, outermost
/// first.
///
/// The guest sends a directory before its contents. A directory that the launcher itself made in
/// the guest is created on the host only if something inside it is copied to the host.
#[derive(Default)]
pub struct IncomingDirectoryStack(Vec<IncomingDirectory>);

/// A directory that is being copied from the guest to the host, and whose contents may still be
/// arriving.
struct IncomingDirectory {
    host_path: PathBuf,
    /// The directory's permissions in the guest.
    mode: u32,
    /// Whether the directory on the host must end up with `mode`. While files are still being
    /// written into it, it also has all permissions for its owner.
    takes_mode: bool,
}

impl IncomingDirectoryStack {
    /// Pushes a directory that the guest has begun to send onto the stack. `host_path` is its
    /// destination on the host, and `mode` is its mode in the guest.
    pub fn open(&mut self, host_path: &Path, mode: u32) {
        self.0.push(IncomingDirectory {
            host_path: host_path.into(),
            mode,
            takes_mode: false,
        });
    }

    /// Creates the innermost directory on the host, unless it already exists there.
    pub fn create_innermost(&mut self) -> io::Result<()> {
        match self.0.last().map(|open| open.host_path.clone()) {
            Some(path) => self.pin(&path.join("placeholder")).map(drop),
            None => Ok(()),
        }
    }

    /// Changes the mode of the innermost directory, which already exists on the host, to the mode
    /// that it has in the guest.
    pub fn change_innermost_mode(&mut self) -> io::Result<()> {
        let Some(open) = self.0.last_mut() else {
            return Ok(());
        };
        open.takes_mode = true;
        DirFdPath::new(&open.host_path)?.set_directory_mode(open.mode | OWNER_ACCESS)
    }

    /// Creates the missing parent directories of `host_path`. Returns the path with its parent
    /// directory held open, so that a symbolic link that is created later cannot redirect the
    /// write.
    pub fn pin(&mut self, host_path: &Path) -> io::Result<DirFdPath> {
        DirFdPath::with_modes(host_path, |missing| {
            let open = self.0.iter_mut().find(|open| open.host_path == missing)?;
            open.takes_mode = true;
            Some(open.mode | OWNER_ACCESS)
        })
    }

    /// Removes from the stack each directory that does not contain `next`, the host path of the
    /// next file, and gives the directory its final mode. With `None`, removes all directories. An
    /// error includes the path of the directory that failed.
    pub fn close_until(&mut self, next: Option<&Path>) -> Result<(), (PathBuf, io::Error)> {
        let contains_next = |open: &IncomingDirectory| {
            let parent = next.and_then(Path::parent);
            parent.is_some_and(|parent| parent.starts_with(&open.host_path))
        };
        let mut result = Ok(());
        while let Some(open) = self.0.pop_if(|open| !contains_next(open)) {
            if open.takes_mode && open.mode & OWNER_ACCESS != OWNER_ACCESS {
                let pinned = DirFdPath::new(&open.host_path);
                let changed = pinned.and_then(|pinned| pinned.set_directory_mode(open.mode));
                result = result.and(changed.map_err(|cause| (open.host_path, cause)));
            }
        }
        result
    }
}
