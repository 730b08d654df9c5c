//! Checking the file names and link targets that an untrusted guest sends for its outputs.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path};

use crate::limits;

/// Splits a relative path from the guest into its components. Returns `None` if the path is absolute,
/// too deep, or has an empty, `.` or `..` component.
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

/// Whether a link to `target` that is `depth` directories below an output's root resolves inside the
/// output, regardless of the other links there.
pub fn stays_inside(target: &Path, depth: usize) -> bool {
    // If a name is itself a link, a `..` after that name climbs from the target of that link.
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
