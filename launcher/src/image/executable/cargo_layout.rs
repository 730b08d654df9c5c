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

/// The number of hexadecimal digits in the hash that cargo appends to an artifact's name.
const HASH_LENGTH: usize = 16;

/// Returns whether cargo or rustdoc built the executable at this absolute path as a test.
pub fn is_test(path: &Path) -> bool {
    let Some(directory) = path.parent() else {
        return false;
    };
    if directory.ends_with("deps") || is_doctest_directory(directory) {
        return true;
    }
    match hash_in_name(path) {
        Some(hash) if directory.ends_with("examples") => is_tested_example(directory, hash),
        Some(_) => true,
        None => false,
    }
}

/// Returns whether the example with this `hash` was built as a test. In the old layout, a plain
/// example also has a name with a hash. Only cargo's fingerprint file,
/// `.fingerprint/PACKAGE-HASH/test-example-NAME`, distinguishes the two.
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

/// Returns whether `directory` is rustdoc's temporary directory for doctests, or a child of it.
fn is_doctest_directory(directory: &Path) -> bool {
    let mut names = directory.ancestors().take(2).filter_map(Path::file_name);
    names.any(|name| name.to_string_lossy().starts_with("rustdoctest"))
}

/// Returns the hash in a file name of the form `NAME-HASH` or `NAME-HASH.efi`.
fn hash_in_name(path: &Path) -> Option<&str> {
    let (_, hash) = path.file_stem()?.to_str()?.rsplit_once('-')?;
    let is_hash = hash.len() == HASH_LENGTH && hash.bytes().all(|digit| digit.is_ascii_hexdigit());
    is_hash.then_some(hash)
}
