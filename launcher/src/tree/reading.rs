//! Looking into a tree as a guest would whose root it is.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use super::metadata::{Metadata, is_reserved};
use crate::cache::Entry;
use crate::host::entries_of;

/// As many links as the kernel follows in one path.
const MOST_LINKS: usize = 40;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum TreeFormat {
    /// Its files are what they seem.
    #[default]
    Plain,
    /// It has been unpacked, and has files of metadata.
    Mapped,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum FileKind {
    Directory,
    File,
    Link(PathBuf),
    Special,
}

/// Paths in it are absolute, and start from its top.
#[derive(Clone)]
pub struct Tree {
    pub top: PathBuf,
    pub form: TreeFormat,
    /// Keeps an unpacked tree in the cache.
    _entry: Option<Arc<Entry>>,
}

impl Tree {
    /// The subdirectory of a cache entry that holds a tree.
    pub const IN_ENTRY: &str = "tree";

    pub fn new(top: impl Into<PathBuf>, form: TreeFormat) -> Self {
        Self {
            top: top.into(),
            form,
            _entry: None,
        }
    }

    pub fn of_host() -> Self {
        Self::new("/", TreeFormat::Plain)
    }

    pub fn unpacked(entry: Entry) -> Self {
        Self {
            top: entry.file(Self::IN_ENTRY),
            form: TreeFormat::Mapped,
            _entry: Some(Arc::new(entry)),
        }
    }

    /// Where `path` lies on the host, if no link is on its way.
    pub fn on_host(&self, path: &Path) -> PathBuf {
        self.top.join(path.strip_prefix("/").unwrap_or(path))
    }

    /// What is at `path`, if no link is on the way to it.
    pub fn node(&self, path: &Path) -> Option<FileKind> {
        let file = self.on_host(path);
        let kind = file.symlink_metadata().ok()?.file_type();
        if kind.is_dir() {
            return Some(FileKind::Directory);
        }
        if self.form == TreeFormat::Plain {
            return Some(match file.read_link() {
                Ok(target) => FileKind::Link(target),
                Err(_) if kind.is_file() => FileKind::File,
                Err(_) => FileKind::Special,
            });
        }
        Some(match Metadata::read(&file)?.mode & libc::S_IFMT {
            libc::S_IFREG => FileKind::File,
            libc::S_IFLNK => FileKind::Link(OsString::from_vec(std::fs::read(file).ok()?).into()),
            _ => FileKind::Special,
        })
    }

    /// Where `path` leads through links. It need not exist. There is no answer if links loop.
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
                Component::Normal(name) => match self.node(&real.join(name)) {
                    Some(FileKind::Link(_)) if links == MOST_LINKS => return None,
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

    /// Like [`Self::resolve`], but a link at the end is not followed.
    pub fn place_of(&self, path: &Path) -> Option<PathBuf> {
        match (path.parent(), path.file_name()) {
            (Some(directory), Some(name)) => Some(self.resolve(directory)?.join(name)),
            _ => self.resolve(path),
        }
    }

    /// Whether the name is taken, if only by a link that leads nowhere.
    pub fn has(&self, path: impl AsRef<Path>) -> bool {
        self.place_of(path.as_ref())
            .is_some_and(|place| self.node(&place).is_some())
    }

    /// The host's path of the regular file that `path` leads to.
    pub fn file(&self, path: impl AsRef<Path>) -> Option<PathBuf> {
        let real = self.resolve(path.as_ref())?;
        (self.node(&real)? == FileKind::File).then(|| self.on_host(&real))
    }

    /// The path without links of the directory that `path` leads to.
    pub fn directory(&self, path: impl AsRef<Path>) -> Option<PathBuf> {
        let real = self.resolve(path.as_ref())?;
        (self.node(&real)? == FileKind::Directory).then_some(real)
    }

    /// The sorted names in `directory`, if no link is on its way.
    pub fn names(&self, directory: &Path) -> Vec<OsString> {
        let mut names: Vec<OsString> = entries_of(&self.on_host(directory))
            .map(|item| item.file_name())
            .collect();
        names.retain(|name| self.form == TreeFormat::Plain || !is_reserved(name));
        names.sort();
        names
    }
}
