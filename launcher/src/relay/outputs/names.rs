//! Checking the file names and link targets that an untrusted guest sends for its outputs.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path};

use crate::limits;

/// Splits a relative path from the guest into its components. Returns `None` if the path is
/// absolute, too deep, or has an empty, `.` or `..` component.
pub fn parts(name: &[u8]) -> Option<Vec<&OsStr>> {
    if name.is_empty() {
        return Some(Vec::new());
    }
    let parts: Vec<&OsStr> = name
        .split(|&byte| byte == b'/')
        .map(OsStr::from_bytes)
        .collect();
    let is_plain = |part: &&OsStr| !matches!(part.as_bytes(), b"" | b"." | b"..");
    (parts.iter().all(is_plain) && parts.len() <= limits::DEPTH).then_some(parts)
}

/// Whether a symbolic link to `target` is sure to resolve inside the directory tree that is being
/// copied to the host, whatever other links that tree has. The link is `depth` directories below
/// the top of the tree.
pub fn stays_inside(target: &Path, depth: usize) -> bool {
    // Allow `..` only at the start of the target. In `name/..`, `name` could itself be a link, and
    // `..` would then climb from wherever that link points.
    let ups = target
        .components()
        .take_while(|part| matches!(part, Component::ParentDir | Component::CurDir));
    let climbed = ups
        .clone()
        .filter(|part| *part == Component::ParentDir)
        .count();
    climbed <= depth
        && target
            .components()
            .skip(ups.count())
            .all(|part| matches!(part, Component::Normal(_)))
}
