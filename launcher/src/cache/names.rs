//! The names that a launcher gives to things in its cache.

use std::ffi::OsStr;

use super::key::Key;
use crate::host::ScratchDir;

/// The file that marks the directory as a cache.
pub const MARK: &str = "CACHEDIR.TAG";
pub const MEMOS: &str = "memos";

/// The directory in which guests wait.
pub fn standby_directory() -> String {
    format!("standby-{}", Key::default().hex())
}

/// Whether a launcher gives this name to something in its cache.
pub fn is_ours(name: &OsStr) -> bool {
    let name = name.to_string_lossy();
    is_keyed(name.trim_end_matches(".lock"))
        || name == MARK
        || name == MEMOS
        || name.starts_with(ScratchDir::PREFIX)
}

/// Whether it is of use only while its launcher runs.
pub fn is_transient(name: &OsStr) -> bool {
    let name = name.to_string_lossy();
    name.starts_with(ScratchDir::PREFIX) || name.ends_with(".lock")
}

/// Whether it is `KIND-KEY`.
fn is_keyed(name: &str) -> bool {
    name.rsplit_once('-').is_some_and(|(_, key)| {
        key.len() == 32 && key.bytes().all(|digit| digit.is_ascii_hexdigit())
    })
}
