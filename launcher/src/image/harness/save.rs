//! Saves a suite's JSON records and its grouped report.

use std::io;
use std::path::Path;

use super::report::SuiteReport;
use crate::host::AtomicFile;

/// Writes `tests-GROUP.jsonl` and `tests-GROUP.json` in `directory`. Each file is replaced
/// atomically, because nextest runs many copies of a suite at once.
pub fn save(directory: &Path, records: &str, report: &SuiteReport) -> io::Result<()> {
    let is_unsafe = |character: char| !character.is_alphanumeric() && character != '-';
    let group = report.test_group.replace(is_unsafe, "_");
    let write = |extension: &str, content: &str| {
        let path = directory.join(format!("tests-{group}.{extension}"));
        AtomicFile::write(&path, content.as_bytes())
    };
    write("jsonl", records)?;
    write("json", &format!("{report}\n"))
}
