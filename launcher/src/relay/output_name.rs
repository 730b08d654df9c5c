//! Judging the names and links that a guest gives to its outputs.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path};

use crate::limits;

/// The parts of a name from the guest, if it leads nowhere but down.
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

/// Whether a link that lies `depth` directories below the output's top stays inside, whatever other
/// links there are.
pub fn stays_inside(target: &Path, depth: usize) -> bool {
    // `..` after a name would climb from wherever that name leads, if it is a link.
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
