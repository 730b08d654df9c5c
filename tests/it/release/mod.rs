//! Tests of backward compatibility: whatever worked with an earlier release must still work.
//! `tests/release` holds what users may have kept from each release, such as inits and caches.

mod caches;
mod guest_user;
mod guest_user_98deca2;
mod inits;
mod stored;

use std::path::PathBuf;

const RELEASES: [&str; 2] = ["ad61696", "98deca2"];

/// Returns the path of one of the files that are kept from `release`.
fn released(release: &str, name: &str) -> PathBuf {
    xtask::workspace::root().join(format!("tests/release/{release}/{name}"))
}
