//! The human-readable report, in libtest's format.

use core::fmt::Display;

use super::totals::RunTotals;
use crate::harness::options::{ReportFormat, TestOptions};
use crate::harness::outcome::TestOutcome;
use crate::harness::platform::print;
use crate::harness::registry::TestCase;
use crate::harness::text::{self, TruncatingString};

/// Prints a test run's progress and results in libtest's format.
pub struct LibtestReporter {
    is_terse: bool,
    shows_output: bool,
    /// The details of failed tests. They are printed after the last test, or earlier if this buffer
    /// fills up.
    failure_details: TruncatingString<8192>,
}

impl LibtestReporter {
    pub fn new(options: &TestOptions<'_>) -> Self {
        Self {
            is_terse: options.format == ReportFormat::Terse,
            shows_output: options.show_output,
            failure_details: TruncatingString::new(),
        }
    }

    pub fn list<'a>(tests: impl Iterator<Item = &'a TestCase>, format: ReportFormat) {
        let mut count = 0;
        for test in tests {
            print(format_args!("{}: test\n", test.name()));
            count += 1;
        }
        if format != ReportFormat::Terse {
            print(format_args!(
                "\n{count} test{}, 0 benchmarks\n",
                plural(count)
            ));
        }
    }

    pub fn begin(&self, count: usize) {
        print(format_args!("\nrunning {count} test{}\n", plural(count)));
    }

    pub fn start(&self, test: &TestCase) {
        if !self.is_terse {
            let suffix = if test.expected_panic.is_some() {
                " - should panic"
            } else {
                ""
            };
            print(format_args!("test {}{suffix} ... ", test.name()));
        }
    }

    pub fn ignored(&self, reason: &str) {
        let separator = if reason.is_empty() { "" } else { ", " };
        self.mark("i", format_args!("ignored{separator}{reason}"));
    }

    pub fn ended(&mut self, test: &TestCase, outcome: &TestOutcome, output: &dyn Display) {
        let name = test.name();
        if outcome.passed {
            self.mark(".", "ok");
            if self.shows_output && length(output) > 0 {
                print(format_args!("---- {name} stdout ----\n{output}\n"));
            }
            return;
        }
        self.mark("F", "FAILED");
        let location = outcome.location.as_str();
        let message = outcome.message.as_str();
        let details = format_args!(
            "---- {name} stdout ----\n{output}\ntest '{name}' failed at {location}:\n{message}\n\n"
        );
        if length(&details) <= self.failure_details.remaining_capacity() {
            self.failure_details.add(details);
        } else {
            print(format_args!("\n{}{details}", self.failure_details.as_str()));
            self.failure_details.clear();
        }
    }

    pub fn failures<'a>(&self, failed: impl Iterator<Item = &'a TestCase>) {
        if self.is_terse {
            print("\n");
        }
        if !self.failure_details.as_str().is_empty() {
            print(format_args!(
                "\nfailures:\n\n{}",
                self.failure_details.as_str()
            ));
        }
        for (index, test) in failed.enumerate() {
            if index == 0 {
                print("\nfailures:\n");
            }
            print(format_args!("    {}\n", test.name()));
        }
    }

    pub fn end(&self, totals: &RunTotals) {
        let RunTotals {
            passed,
            failed,
            ignored,
            filtered_out,
            time,
        } = *totals;
        print(format_args!(
            "\ntest result: {}. {passed} passed; {failed} failed; {ignored} ignored; 0 measured; \
             {filtered_out} filtered out; finished in {}.{:02}s\n\n",
            if failed == 0 { "ok" } else { "FAILED" },
            time.as_secs(),
            time.subsec_millis() / 10,
        ));
    }

    fn mark(&self, terse: &str, pretty: impl Display) {
        if self.is_terse {
            print(terse)
        } else {
            print(format_args!("{pretty}\n"))
        }
    }
}

fn plural(count: usize) -> &'static str {
    if count == 1 { "" } else { "s" }
}

fn length(value: &dyn Display) -> usize {
    let mut length = 0;
    text::for_each_piece(value, |piece| length += piece.len());
    length
}
