//! A file that a program needs.

use std::path::{Path, PathBuf};

/// A host file, and the paths at which the guest will look for it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Dependency {
    pub host: PathBuf,
    pub paths: Vec<PathBuf>,
}

impl Dependency {
    /// A file that the guest looks for where the host has it.
    pub fn in_place(path: &Path) -> Self {
        Self {
            host: path.into(),
            paths: vec![path.into()],
        }
    }
}
