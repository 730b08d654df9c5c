//! Detects a test by its path in cargo's build directory. Cargo gives a runner no other hint.
//!
//! Below a profile's directory such as `target/debug`:
//!
//! | Target                     | Old layout           | New layout                         |
//! |----------------------------|----------------------|------------------------------------|
//! | A program                  | `NAME`               | The same                           |
//! | An example                 | `examples/NAME`      | The same                           |
//! | A test or a benchmark      | `deps/NAME-HASH`     | `build/PACKAGE/HASH/out/NAME-HASH` |
//! | An example built as a test | `examples/NAME-HASH` | `build/PACKAGE/HASH/out/NAME-HASH` |
//!
//! The new layout's `out` alone does not mark a test: build scripts write disk images there.

use std::path::Path;

use crate::host::entries_of;
use crate::inspect::runner::cargo_layout::{hash_suffix, is_doctest};

/// Returns whether cargo or rustdoc built the executable at this absolute path as a test.
pub fn is_test(path: &Path) -> bool {
    let Some(directory) = path.parent() else {
        return false;
    };
    if directory.ends_with("deps") || is_doctest(path) {
        return true;
    }
    // Look for the `-HASH` suffix in the file stem, because an extension such as `.efi` may follow
    // the hash.
    let stem = path.file_stem().and_then(|stem| stem.to_str());
    match stem.and_then(hash_suffix) {
        Some(hash) if directory.ends_with("examples") => is_tested_example(directory, hash),
        Some(_) => true,
        None => false,
    }
}

/// Returns whether cargo built an example as a test. `hash` is the suffix of the example's file
/// `examples/NAME-HASH`. That file name does not give the answer, because a plain example has such
/// a file too. So this function looks for cargo's fingerprint file
/// `.fingerprint/PACKAGE-HASH/test-example-NAME`, which only a test has.
fn is_tested_example(examples: &Path, hash: &str) -> bool {
    let fingerprints = examples.with_file_name(".fingerprint");
    let builds = names_in(&fingerprints);
    let Some(build) = builds.iter().find(|name| name.ends_with(hash)) else {
        return false;
    };
    let files = names_in(&fingerprints.join(build));
    files.iter().any(|name| name.starts_with("test-example-"))
}

fn names_in(directory: &Path) -> Vec<String> {
    let names = entries_of(directory).map(|entry| entry.file_name());
    names.filter_map(|name| name.into_string().ok()).collect()
}
