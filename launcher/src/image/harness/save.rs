//! Saves the results of a test suite that ran in a guest, both as the JSON lines that the guest
//! printed and as a JSON report that is grouped by module.

use std::io;
use std::path::Path;

use super::report::SuiteReport;
use crate::host::AtomicFile;

/// Writes `records` to `tests-SUITE.jsonl` and `report` to `tests-SUITE.json`, both in `directory`.
/// `SUITE` is the test suite's name. Each file is replaced atomically, because nextest runs many
/// copies of a suite at once.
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

#[cfg(test)]
mod tests {
    use super::*;
    use std::fs;

    #[test]
    fn reports_have_a_safe_name_and_the_permissions_of_any_new_file() {
        let directory = tempfile::tempdir().unwrap();
        let reports = directory.path().join("reports");
        let records = r#"{"test_count":0,"test_group":"../a-b"}"#;
        let report = &SuiteReport::read_all(records).unwrap()[0];
        save(&reports, "outdated", report).unwrap();
        save(&reports, records, report).unwrap();

        let saved = reports.join("tests-___a-b.jsonl");
        assert_eq!(fs::read_to_string(&saved).unwrap(), records);
        assert_eq!(reports.read_dir().unwrap().count(), 2);
        let plain = fs::File::create(directory.path().join("plain")).unwrap();
        assert_eq!(
            saved.metadata().unwrap().permissions(),
            plain.metadata().unwrap().permissions()
        );
    }
}
