//! Saving a suite's records and its report.

use std::fs::{self, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use super::report::Report;

/// Writes `tests-GROUP.jsonl` and `tests-GROUP.json` in `directory`.
pub fn save(directory: &Path, records: &str, report: &Report) -> io::Result<()> {
    fs::create_dir_all(directory)?;
    let is_unfit = |letter: char| !letter.is_alphanumeric() && letter != '-';
    let group = report.test_group.replace(is_unfit, "_");
    replace(directory, &format!("tests-{group}.jsonl"), records)?;
    replace(
        directory,
        &format!("tests-{group}.json"),
        &format!("{report}\n"),
    )
}

/// A file is replaced in one step, since nextest runs a suite many times at once.
fn replace(directory: &Path, name: &str, content: &str) -> io::Result<()> {
    let as_any_new_file = Permissions::from_mode(0o666);
    let mut draft = tempfile::Builder::new()
        .permissions(as_any_new_file)
        .tempfile_in(directory)?;
    draft.write_all(content.as_bytes())?;
    draft.persist(directory.join(name))?;
    Ok(())
}
