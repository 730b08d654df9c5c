//! The interpreters and libraries that a program needs.

use std::path::{Path, PathBuf};

/// An interpreter or shared library on the host that a program needs in the guest.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Dependency {
    /// The file's host path.
    pub host: PathBuf,
    /// The guest paths at which the file must appear.
    pub paths: Vec<PathBuf>,
}

impl Dependency {
    /// Describes a file that has the same `path` in the guest as on the host.
    pub fn in_place(path: &Path) -> Self {
        Self {
            host: path.into(),
            paths: vec![path.into()],
        }
    }
}
