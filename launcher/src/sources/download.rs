//! What a source has behind a name.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::arch::Arch;
use crate::cache::{Cache, Entry};
use crate::error::Result;
use crate::journal::Journal;
use crate::tree::Whiteouts;

/// What every source is given.
#[derive(Clone, Copy)]
pub struct FetchContext<'a> {
    /// Picks among the things that a name may mean.
    pub arch: Arch,
    pub refresh: bool,
    pub cache: &'a Cache,
    pub journal: &'a Journal,
}

/// What a name meant when its source was last asked. The cache keeps it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Resolved {
    pub parts: Vec<Part>,
    /// An image's, each as `NAME=VALUE`.
    pub variables: Vec<String>,
    /// By these a web server tells whether its file has changed.
    pub etag: Option<String>,
    pub last_modified: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Part {
    /// Changes whenever the content does.
    pub id: String,
    pub size: Option<u64>,
}

impl Resolved {
    pub fn of(ids: impl IntoIterator<Item = String>) -> Self {
        Self {
            parts: ids.into_iter().map(|id| Part { id, size: None }).collect(),
            ..Self::default()
        }
    }
}

/// One part, on this machine.
pub struct Layer {
    pub file: PathBuf,
    pub whiteouts: Whiteouts,
    /// Keeps a download in the cache.
    pub _entry: Option<Entry>,
}

impl Layer {
    pub fn at(file: PathBuf) -> Self {
        Self {
            file,
            whiteouts: Whiteouts::AreFiles,
            _entry: None,
        }
    }
}

pub struct Download<'a> {
    pub meaning: Resolved,
    /// Gets the parts, which is needed only if they have not been unpacked before. They last as
    /// long as the offer.
    pub layers: Box<dyn FnMut() -> Result<Vec<Layer>> + 'a>,
}
