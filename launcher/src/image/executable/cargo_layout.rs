//! Telling a test from a program by where cargo has left it, since a runner is told nothing else.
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
//! The new layout's `out` alone is no sign of a test: build scripts leave disk images there.

use std::path::Path;

/// The hexadecimal digits of the hash that cargo gives each thing that it builds.
const HASH_LENGTH: usize = 16;

/// Whether cargo or rustdoc built the executable at this absolute path as a test.
pub fn is_test(path: &Path) -> bool {
    let Some(directory) = path.parent() else {
        return false;
    };
    if directory.ends_with("deps") || is_rustdocs(directory) {
        return true;
    }
    match hash_in_name(path) {
        Some(hash) if directory.ends_with("examples") => is_tested_example(directory, hash),
        Some(_) => true,
        None => false,
    }
}

/// In the old layout, a plain example is also there under a name with a hash. Only cargo's record
/// of the build, `.fingerprint/PACKAGE-HASH/test-example-NAME`, tells the two apart.
fn is_tested_example(examples: &Path, hash: &str) -> bool {
    let records = examples.with_file_name(".fingerprint");
    let builds = names_in(&records);
    let Some(build) = builds.iter().find(|name| name.ends_with(hash)) else {
        return false;
    };
    let files = names_in(&records.join(build));
    files.iter().any(|name| name.starts_with("test-example-"))
}

fn names_in(directory: &Path) -> Vec<String> {
    let Ok(items) = directory.read_dir() else {
        return Vec::new();
    };
    let names = items.flatten().map(|item| item.file_name());
    names.filter_map(|name| name.into_string().ok()).collect()
}

/// rustdoc puts a doctest in its temporary directory, or one directory below that.
fn is_rustdocs(directory: &Path) -> bool {
    let mut names = directory.ancestors().take(2).filter_map(Path::file_name);
    names.any(|name| name.to_string_lossy().starts_with("rustdoctest"))
}

/// The hash of `NAME-HASH` or `NAME-HASH.efi`.
fn hash_in_name(path: &Path) -> Option<&str> {
    let (_, hash) = path.file_stem()?.to_str()?.rsplit_once('-')?;
    let is_hash = hash.len() == HASH_LENGTH && hash.bytes().all(|digit| digit.is_ascii_hexdigit());
    is_hash.then_some(hash)
}
