//! A malicious guest cannot fake a pass, exhaust memory, or choose which host paths are written.

mod outputs;
mod protocol;

use crate::rig::TestRig;

/// Returns the sorted file names in `directory`, which is relative to the test's directory. The
/// list is empty if `directory` does not exist.
fn listing(rig: &TestRig, directory: &str) -> Vec<String> {
    let items = rig
        .path(directory)
        .read_dir()
        .into_iter()
        .flatten()
        .flatten();
    let mut names: Vec<String> = items
        .map(|item| item.file_name().display().to_string())
        .collect();
    names.sort();
    names
}
