//! The names of the files and directories in the cache.

use std::ffi::OsStr;

use super::key::CacheKey;
use crate::host::ScratchDir;

/// The file that marks a directory as a cache, for the launcher and for backup tools.
pub const TAG_FILE: &str = "CACHEDIR.TAG";
/// The name of the directory that holds the small cached values, such as file digests. The on-disk
/// name `memos` is fixed, because existing caches use it.
pub const VALUES_DIRECTORY: &str = "memos";
/// The file inside each entry that lists the entry's other files with their hashes.
pub const MANIFEST: &str = "manifest";

/// Returns the name of the entry with this kind and key.
pub fn entry(kind: &str, key: &CacheKey) -> String {
    format!("{kind}-{}", key.hex())
}

/// Returns the name of the directory that holds the sockets of the daemons which keep guests ready
/// for later runs (`-standby`).
pub fn standby_directory() -> String {
    entry("standby", &CacheKey::default())
}

/// Returns the name of the empty directory that QEMU exports on the 9p devices that a run does not
/// use.
pub fn empty_directory() -> String {
    entry("empty", &CacheKey::default())
}

/// The purpose of a file or directory in the cache, which decides when it may be removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CacheItemKind {
    /// A directory that holds one cached result, such as a kernel or a snapshot. It may be evicted
    /// when the cache is too large.
    Entry,
    /// A lock file or a temporary directory, which is useful only while its launcher runs.
    Temporary,
    /// `CACHEDIR.TAG`, or a directory that all runs share. It is never evicted.
    Permanent,
    /// A file that was put into the cache by something other than the launcher. It is never
    /// removed.
    Foreign,
}

impl CacheItemKind {
    /// Classifies a file or directory by its `name`.
    pub fn of(name: &OsStr) -> Self {
        let name = name.to_string_lossy();
        let (standby, empty) = (standby_directory(), empty_directory());
        if [TAG_FILE, VALUES_DIRECTORY, &standby, &empty].contains(&&*name) {
            Self::Permanent
        } else if name.starts_with(ScratchDir::PREFIX)
            || name.strip_suffix(".lock").is_some_and(is_entry_name)
        {
            Self::Temporary
        } else if is_entry_name(&name) {
            Self::Entry
        } else {
            Self::Foreign
        }
    }
}

/// Whether `name` has the form `KIND-KEY`.
fn is_entry_name(name: &str) -> bool {
    name.rsplit_once('-').is_some_and(|(_, key)| {
        key.len() == 32 && key.bytes().all(|digit| digit.is_ascii_hexdigit())
    })
}
