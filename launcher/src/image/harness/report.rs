//! Converts the JSON lines that sysinit's test harness prints into a report that is grouped by
//! module. The `ktest` crate defines the format of both the lines and the report.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::Value;

/// The results of one test suite, grouped by module. `Display` prints them as JSON.
#[derive(Debug, Serialize)]
pub struct SuiteReport {
    pub test_group: String,
    pub summary: SuiteSummary,
    modules: Vec<ModuleTestResults>,
}

/// The totals of one test suite.
#[derive(Debug, Default, Serialize)]
pub struct SuiteSummary {
    pub total: u64,
    pub passed: u64,
    pub failed: u64,
    /// The same number as `ignored`. The report has both fields, because the `ktest` crate's manual
    /// calls the field `ignore`, while ktest's runner writes `ignored`.
    ignore: u64,
    pub ignored: u64,
    /// The suite's run time, in milliseconds.
    pub duration: u64,
    #[serde(skip)]
    pub filtered_out: u64,
}

/// The results of the tests in one Rust module.
#[derive(Debug, Serialize)]
struct ModuleTestResults {
    module: String,
    tests: Vec<TestResultRecord>,
}

/// The JSON record with the result of one test.
#[derive(Debug, Deserialize, Serialize)]
struct TestResultRecord {
    test: String,
    result: TestStatus,
    cycle_count: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    location: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    message: Option<String>,
}

/// Whether one test passed, failed or was ignored.
#[derive(Debug, Deserialize, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum TestStatus {
    Pass,
    Fail,
    Ignore,
}

/// The JSON record that starts a suite, with the suite's name and its number of tests.
#[derive(Deserialize)]
struct SuiteStartRecord {
    test_group: String,
    test_count: u64,
    #[serde(default)]
    filtered_out: u64,
}

impl SuiteReport {
    /// Parses JSON lines into one report for each suite. Fails if a line is not a record, or if
    /// there is no suite.
    pub fn read_all(lines: &str) -> Result<Vec<Self>, String> {
        let mut reports = Vec::new();
        for (index, line) in lines.lines().enumerate() {
            if !line.trim().is_empty() {
                Self::read(line, &mut reports)
                    .map_err(|cause| format!("line {} is not a record: {cause}", index + 1))?;
            }
        }
        if reports.is_empty() {
            Err("it holds no `test_group` record".into())
        } else {
            Ok(reports)
        }
    }

    fn new(group: SuiteStartRecord) -> Self {
        Self {
            test_group: group.test_group,
            summary: SuiteSummary {
                total: group.test_count,
                filtered_out: group.filtered_out,
                ..SuiteSummary::default()
            },
            modules: Vec::new(),
        }
    }

    /// Parses the JSON record in `line`. A record that starts a suite appends a new report to
    /// `reports`, and any other record belongs to the last of the `reports`.
    fn read(line: &str, reports: &mut Vec<Self>) -> Result<(), Box<dyn std::error::Error>> {
        let record: Value = serde_json::from_str(line)?;
        let fields = record.as_object().ok_or("it is not an object")?;
        if fields.contains_key("test_group") {
            reports.push(Self::new(serde_json::from_value(record)?));
            return Ok(());
        }
        let report = reports
            .last_mut()
            .ok_or("no `test_group` comes before it")?;
        if record.get("test").is_some() {
            report.add(serde_json::from_value(record)?);
        } else if let Some(duration) = record["duration"].as_u64() {
            report.summary.duration = duration;
        }
        Ok(())
    }

    fn add(&mut self, test: TestResultRecord) {
        match test.result {
            TestStatus::Pass => self.summary.passed += 1,
            TestStatus::Fail => self.summary.failed += 1,
            TestStatus::Ignore => self.summary.ignored += 1,
        }
        self.summary.ignore = self.summary.ignored;
        let (module, name) = test.test.rsplit_once("::").unwrap_or(("", &test.test));
        let module = module.to_owned();
        let test = TestResultRecord {
            test: name.to_owned(),
            ..test
        };
        match self.modules.iter_mut().find(|known| known.module == module) {
            Some(known) => known.tests.push(test),
            None => self.modules.push(ModuleTestResults {
                module,
                tests: vec![test],
            }),
        }
    }

    /// Returns the end of libtest's output: the list of failures and the totals. Normally the guest
    /// prints this text. If the guest ended in the middle of the suite, the host prints it instead.
    pub fn epilogue(&self) -> String {
        let mut details = String::new();
        let mut names = String::new();
        for ModuleTestResults { module, tests } in &self.modules {
            for test in tests.iter().filter(|test| test.result == TestStatus::Fail) {
                let path = format!("{module}::{}", test.test);
                let name = without_crate(&path);
                details += &test.failure_details(name);
                names += &format!("    {name}\n");
            }
        }
        let totals = self.summary.totals();
        format!("\nfailures:\n\n{details}\nfailures:\n{names}\ntest result: FAILED. {totals}\n\n")
    }
}

impl SuiteSummary {
    /// Formats the totals as in libtest's last line.
    fn totals(&self) -> String {
        let seconds = Duration::from_millis(self.duration).as_secs_f64();
        format!(
            "{} passed; {} failed; {} ignored; 0 measured; {} filtered out; \
             finished in {seconds:.2}s",
            self.passed, self.failed, self.ignored, self.filtered_out
        )
    }
}

impl TestResultRecord {
    /// Formats the paragraph that libtest prints for a failed test.
    fn failure_details(&self, name: &str) -> String {
        let place = match &self.location {
            Some(location) => format!(" at {location}"),
            None => String::new(),
        };
        let message = self.message.as_deref().unwrap_or_default();
        format!("---- {name} stdout ----\n\ntest '{name}' failed{place}:\n{message}\n\n")
    }
}

/// Removes the crate's name from a test's path, which leaves the name that libtest prints.
pub fn without_crate(path: &str) -> &str {
    path.split_once("::").map_or(path, |(_, name)| name)
}

impl fmt::Display for SuiteReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&serde_json::to_string_pretty(self).map_err(|_| fmt::Error)?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const GROUP: &str = r#"{"test_count":9,"test_group":"g"}"#;

    #[test]
    fn each_result_lands_once_in_its_module() {
        let mut random = fastrand::Rng::with_seed(8);
        for _ in 0..300 {
            let results: Vec<_> = (0..9)
                .filter_map(|_| random.choice(["pass", "fail", "ignore"]))
                .collect();
            let modules: Vec<_> = (0..9)
                .filter_map(|_| random.choice(["k", "k::a", "k::a::b"]))
                .collect();
            let line = |n: usize| {
                format!(
                    r#"{{"cycle_count":{n},"result":"{}","test":"{}::t"}}"#,
                    results[n], modules[n]
                )
            };
            let lines: Vec<String> = [GROUP.into()].into_iter().chain((0..9).map(line)).collect();
            let [report] = &SuiteReport::read_all(&lines.join("\n")).unwrap()[..] else {
                panic!()
            };
            let count = |result| results.iter().filter(|found| **found == result).count() as u64;
            let SuiteSummary {
                passed,
                failed,
                ignore,
                ..
            } = report.summary;
            assert_eq!(
                [passed, failed, ignore],
                ["pass", "fail", "ignore"].map(count)
            );
            for ModuleTestResults { module, tests } in &report.modules {
                let expected = (0..9).filter(|n| modules[*n as usize] == module);
                assert!(tests.iter().map(|test| test.cycle_count).eq(expected));
            }
        }
    }

    #[test]
    fn bad_lines_are_named() {
        for (lines, expected) in [
            (String::new(), "it holds no `test_group`"),
            (
                "{}".into(),
                "line 1 is not a record: no `test_group` comes before",
            ),
            (
                format!("{GROUP}\n\nrunning 9 tests"),
                "line 3 is not a record",
            ),
            (
                format!("{GROUP}\n{{\"test\":\"t\",\"result\":\"ok\"}}"),
                "line 2 is not a record: unknown variant `ok`",
            ),
        ] {
            let error = SuiteReport::read_all(&lines).unwrap_err();
            assert!(error.starts_with(expected), "{error}");
        }
    }
}
