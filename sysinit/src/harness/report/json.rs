//! The machine-readable report, in the format of the ktest crate. Each type here is one record of
//! the report, and its `Display` writes one JSON object on a single line.

use core::fmt::{Display, Formatter, Result};

use super::totals::RunTotals;
use crate::harness::outcome::TestOutcome;
use crate::harness::registry::TestCase;
use crate::harness::text::JsonString;

/// The first line of the JSON report: the suite's name, and how many tests are selected and how
/// many are filtered out.
pub struct SuiteHeaderRecord {
    pub name: &'static str,
    pub count: usize,
    pub filtered_out: usize,
}

impl Display for SuiteHeaderRecord {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        let Self {
            name,
            count,
            filtered_out,
        } = self;
        write!(
            f,
            r#"{{"filtered_out":{filtered_out},"test_count":{count},"test_group":{}}}"#,
            JsonString(name)
        )
    }
}

/// The second line of the JSON report: the paths of all selected tests, which the iterator `I`
/// yields.
pub struct TestListRecord<I>(pub I);

impl<'a, I: Iterator<Item = &'a TestCase> + Clone> Display for TestListRecord<I> {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        f.write_str(r#"{"tests":["#)?;
        for (index, test) in self.0.clone().enumerate() {
            if index > 0 {
                f.write_str(",")?;
            }
            JsonString(test.path).fmt(f)?;
        }
        f.write_str("]}")
    }
}

/// The line of the JSON report that gives the result of one test.
pub struct JsonResultRecord<'a> {
    pub test: &'a TestCase,
    /// The test's outcome, or `None` if the test was ignored.
    pub outcome: Option<&'a TestOutcome>,
}

impl Display for JsonResultRecord<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        let cycles = self.outcome.map_or(0, |outcome| outcome.cycles);
        write!(f, r#"{{"cycle_count":{cycles},"#)?;
        let result = match self.outcome {
            None => "ignore",
            Some(outcome) if outcome.passed => "pass",
            Some(failure) => {
                let location = JsonString(failure.location.as_str());
                let message = JsonString(failure.message.as_str());
                write!(f, r#""location":{location},"message":{message},"#)?;
                "fail"
            }
        };
        let test = JsonString(self.test.path);
        write!(f, r#""result":"{result}","test":{test}}}"#)
    }
}

/// The last line of the JSON report: the run's duration, and the numbers of failed, ignored and
/// passed tests.
pub struct SummaryRecord<'a>(pub &'a RunTotals);

impl Display for SummaryRecord<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        let RunTotals {
            passed,
            failed,
            ignored,
            time,
            ..
        } = self.0;
        write!(
            f,
            r#"{{"duration":{},"failed":{failed},"ignored":{ignored},"passed":{passed}}}"#,
            time.as_millis()
        )
    }
}

#[cfg(test)]
mod tests {
    extern crate std;
    use std::string::{String, ToString};

    use super::*;

    #[test]
    fn any_message_comes_back_from_one_line_of_json() {
        let mut random = fastrand::Rng::with_seed(4);
        for _ in 0..2000 {
            let mut message = String::new();
            for _ in 0..20 {
                // Pick mostly ASCII characters, since only those need escaping in JSON.
                let highest = if random.u8(..4) == 0 {
                    char::MAX
                } else {
                    '\x7f'
                };
                message.push(random.char(..=highest));
            }
            let test_record = JsonResultRecord {
                test: &TestCase::new("k::t", "", || {}),
                outcome: Some(&TestOutcome::failed("a\\b:1", &message)),
            };
            let line = test_record.to_string();
            let record: serde_json::Value = serde_json::from_str(&line).unwrap();
            assert_eq!(
                (&record["message"], &record["location"]),
                (&message.into(), &"a\\b:1".into())
            );
            assert!(line.bytes().all(|byte| byte >= b' '));
        }
    }
}
