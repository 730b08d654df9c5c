//! The types through which each kind of source (a file, a package, a URL or an OCI image) delivers
//! its content for unpacking.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::arch::Arch;
use crate::cache::{Cache, CacheEntry, CacheKey};
use crate::error::Result;
use crate::journal::Journal;

/// The name prefix (the "kind") of the cache entries that each hold one downloaded blob: a file
/// from a web server, or a layer from a registry. The on-disk name is fixed.
pub const BLOB_KIND: &str = "download";
/// The name of the downloaded file inside a cache entry of the kind [`BLOB_KIND`].
pub const BLOB_FILE: &str = "content";

/// The settings and services that are needed to fetch a kernel or a root file system.
#[derive(Clone, Copy)]
pub struct FetchContext<'a> {
    /// The guest's architecture. It decides which Debian package, or which image of a
    /// multi-platform OCI index, is downloaded.
    pub arch: Arch,
    /// Whether `-refresh` was given, so that servers are asked even for names that are cached.
    pub refresh: bool,
    pub cache: &'a Cache,
    pub journal: &'a Journal,
}

/// The result of looking up a URL, an OCI image tag or a package name: the list of files that make
/// up its content. The cache stores this value, so that the same name can later be used without a
/// network.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ResolvedSource {
    /// The files that make up the content, in the order in which they are unpacked.
    pub parts: Vec<SourceArchiveId>,
    /// The environment variables of an OCI image, each as `NAME=VALUE`.
    pub variables: Vec<String>,
    /// The HTTP `ETag` header, for asking a web server whether its file has changed.
    pub etag: Option<String>,
    /// The HTTP `Last-Modified` header, which is used instead if there is no `ETag`.
    pub last_modified: Option<String>,
}

/// One of the files from which a kernel or a root file system is unpacked: an archive, a package or
/// a layer of an OCI image.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SourceArchiveId {
    /// A digest, or another text that changes whenever the file's content does.
    pub id: String,
    /// The size in bytes, if an OCI manifest states it.
    pub size: Option<u64>,
}

impl ResolvedSource {
    /// Describes a source that consists of the parts with these `ids`, and has no metadata.
    pub fn from_ids(ids: impl IntoIterator<Item = String>) -> Self {
        let parts = ids.into_iter().map(|id| SourceArchiveId { id, size: None });
        Self {
            parts: parts.collect(),
            ..Self::default()
        }
    }

    /// Whether the cache holds a download of every part.
    #[cfg(feature = "fetch")]
    pub fn is_downloaded(&self, cache: &Cache) -> bool {
        let mut parts = self.parts.iter();
        parts.all(|part| find_blob(&part.id, cache).is_some())
    }
}

/// A local file that is ready to be unpacked: an archive, a package, a layer or a kernel image.
pub struct FileToUnpack {
    pub path: PathBuf,
    /// The cache entry that holds a downloaded file. Keeping the entry open prevents its eviction.
    pub _entry: Option<CacheEntry>,
}

impl FileToUnpack {
    /// Describes a file outside the cache.
    pub fn at(path: PathBuf) -> Self {
        Self { path, _entry: None }
    }
}

/// A URL, OCI image, package or local archive whose content has been identified, together with a
/// function that fetches its files if they turn out to be needed.
pub struct LazyDownload<'a> {
    pub resolved: ResolvedSource,
    /// Downloads the files that `resolved` lists, and returns their local paths. It is called only
    /// if the cache has no unpacked copy of those files. The files exist for as long as this value
    /// does.
    pub fetch_files: Box<dyn FnMut() -> Result<Vec<FileToUnpack>> + 'a>,
}

/// Returns the cache key of the downloaded file with this `digest`.
pub fn blob_key(digest: &str) -> CacheKey {
    CacheKey::default().with(digest)
}

/// Returns the cache entry of the downloaded file with this `digest`, if there is one.
pub fn find_blob(digest: &str, cache: &Cache) -> Option<CacheEntry> {
    cache.find(BLOB_KIND, &blob_key(digest))
}
