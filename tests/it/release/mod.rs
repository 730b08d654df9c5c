//! What worked with a release still does. `tests/release` holds what each release left with its
//! users.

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
