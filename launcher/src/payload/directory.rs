//! A host directory that the guest sees.

use std::path::{Component, Path, PathBuf};

/// What becomes of the guest's writes to a directory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Writes {
    Vanish,
    Refused,
    Kept,
}

/// How much the run needs a directory. That decides whether it is copied where it cannot be
/// mounted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Importance {
    Vital,
    /// The run may not even read it, so it is copied only if it is small.
    Handy,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Directory {
    pub host: PathBuf,
    pub guest: PathBuf,
    pub writes: Writes,
    pub importance: Importance,
}

impl Directory {
    /// Whether it is the guest's whole file system.
    pub fn is_root(&self) -> bool {
        self.guest == Path::new("/")
    }

    /// Whether showing this one also shows `inner` as that is meant to be shown.
    pub fn covers(&self, inner: &Self) -> bool {
        self.writes == Writes::Vanish
            && inner.writes == Writes::Vanish
            && self.host == self.guest
            && inner.guest.starts_with(&self.guest)
    }

    /// The part of the guest's `path` that lies below this directory.
    pub fn below<'a>(&self, path: &'a Path) -> &'a Path {
        path.strip_prefix(&self.guest).unwrap_or(path)
    }
}

/// Removes `.` and `..` without asking the file system. That is right in the guest, whose
/// directories are no links.
pub fn normal(path: &Path) -> PathBuf {
    let mut result = PathBuf::from("/");
    for part in path.components() {
        match part {
            Component::ParentDir => {
                result.pop();
            }
            Component::Normal(name) => result.push(name),
            _ => {}
        }
    }
    result
}
