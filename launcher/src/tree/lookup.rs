//! Looking up paths inside a host directory (a *tree*), as a guest would if that directory were its
//! root file system.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use super::metadata::{VirtfsMetadata, is_reserved};
use crate::cache::CacheEntry;
use crate::host::entries_of;

/// The number of symbolic links that Linux follows while it resolves one path.
const MAX_LINKS: usize = 40;

/// How a directory tree on the host represents file types, owners and modes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum TreeFormat {
    /// An ordinary directory, whose files have their real types and modes.
    #[default]
    Plain,
    /// An unpacked archive in QEMU's `mapped-file` format, with separate metadata files.
    Mapped,
}

/// The type of a file in a [`FileTree`], as the guest sees it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum FileKind {
    Directory,
    File,
    /// A symbolic link with this target.
    Link(PathBuf),
    /// A device node, a named pipe or a socket.
    Special,
}

/// A host directory that is treated as the root of a file system. Its methods take absolute paths
/// from that root, and resolve symbolic links inside it.
#[derive(Clone)]
pub struct FileTree {
    /// The host path of the tree's root directory.
    pub top: PathBuf,
    pub format: TreeFormat,
    /// The cache entry that holds an unpacked tree. Keeping the entry open prevents its eviction.
    _entry: Option<Arc<CacheEntry>>,
}

impl FileTree {
    /// The name of the subdirectory in which a cache entry keeps the unpacked files of its
    /// archives.
    pub const IN_ENTRY: &str = "tree";

    pub fn new(top: impl Into<PathBuf>, format: TreeFormat) -> Self {
        Self {
            top: top.into(),
            format,
            _entry: None,
        }
    }

    /// Returns the host's own root file system.
    pub fn of_host() -> Self {
        Self::new("/", TreeFormat::Plain)
    }

    /// Returns the unpacked tree in the cache entry `entry`.
    pub fn unpacked(entry: CacheEntry) -> Self {
        Self {
            top: entry.file(Self::IN_ENTRY),
            format: TreeFormat::Mapped,
            _entry: Some(Arc::new(entry)),
        }
    }

    /// Converts `path`, an absolute path inside the tree, to the path of the same file on the host.
    /// `path` must not lead through a symbolic link.
    pub fn on_host(&self, path: &Path) -> PathBuf {
        self.top.join(path.strip_prefix("/").unwrap_or(path))
    }

    /// Returns the type of the file at `path`, or `None` if there is no such file. The directories
    /// of `path` must not be symbolic links.
    pub fn kind(&self, path: &Path) -> Option<FileKind> {
        let file = self.on_host(path);
        let kind = file.symlink_metadata().ok()?.file_type();
        if kind.is_dir() {
            return Some(FileKind::Directory);
        }
        if self.format == TreeFormat::Plain {
            return Some(match file.read_link() {
                Ok(target) => FileKind::Link(target),
                Err(_) if kind.is_file() => FileKind::File,
                Err(_) => FileKind::Special,
            });
        }
        Some(match VirtfsMetadata::read(&file)?.mode & libc::S_IFMT {
            libc::S_IFREG => FileKind::File,
            libc::S_IFLNK => FileKind::Link(OsString::from_vec(std::fs::read(file).ok()?).into()),
            _ => FileKind::Special,
        })
    }

    /// Returns the permission bits of the file at `path`. The directories of `path` must not be
    /// symbolic links.
    pub fn permissions(&self, path: &Path) -> Option<u32> {
        let file = self.on_host(path);
        let mode = match self.format {
            TreeFormat::Plain => file.symlink_metadata().ok()?.mode(),
            TreeFormat::Mapped => VirtfsMetadata::read(&file)?.mode,
        };
        Some(mode & 0o7777)
    }

    /// Resolves all symbolic links in `path`, which need not exist. Returns `None` if the links
    /// form a loop.
    pub fn resolve(&self, path: &Path) -> Option<PathBuf> {
        let mut real = PathBuf::from("/");
        let mut rest = path.to_owned();
        let mut links = 0;
        loop {
            let mut parts = rest.components();
            let Some(part) = parts.next() else {
                return Some(real);
            };
            let mut after = parts.as_path().to_owned();
            match part {
                Component::RootDir => real = "/".into(),
                Component::ParentDir => {
                    real.pop();
                }
                Component::Normal(name) => match self.kind(&real.join(name)) {
                    Some(FileKind::Link(_)) if links == MAX_LINKS => return None,
                    Some(FileKind::Link(target)) => {
                        links += 1;
                        after = target.join(after);
                    }
                    _ => real.push(name),
                },
                _ => {}
            }
            rest = after;
        }
    }

    /// Like [`Self::resolve`], but does not follow a link in the last component of `path`.
    pub fn place_of(&self, path: &Path) -> Option<PathBuf> {
        match (path.parent(), path.file_name()) {
            (Some(directory), Some(name)) => Some(self.resolve(directory)?.join(name)),
            _ => self.resolve(path),
        }
    }

    /// Whether anything exists at `path`, even a dangling symbolic link.
    pub fn has(&self, path: impl AsRef<Path>) -> bool {
        self.place_of(path.as_ref())
            .is_some_and(|place| self.kind(&place).is_some())
    }

    /// Returns the host path of the regular file that `path` resolves to, if there is one.
    pub fn file(&self, path: impl AsRef<Path>) -> Option<PathBuf> {
        let real = self.resolve(path.as_ref())?;
        (self.kind(&real)? == FileKind::File).then(|| self.on_host(&real))
    }

    /// Returns `path` with its links resolved, if it resolves to a directory.
    pub fn directory(&self, path: impl AsRef<Path>) -> Option<PathBuf> {
        let real = self.resolve(path.as_ref())?;
        (self.kind(&real)? == FileKind::Directory).then_some(real)
    }

    /// Returns the sorted names in `directory`, which must not lead through a symbolic link.
    pub fn names(&self, directory: &Path) -> Vec<OsString> {
        let mut names: Vec<OsString> = entries_of(&self.on_host(directory))
            .map(|item| item.file_name())
            .collect();
        names.retain(|name| self.format == TreeFormat::Plain || !is_reserved(name));
        names.sort();
        names
    }
}
