//! A whole test run: parsing the arguments, calling the hooks, running the tests and reporting.

use core::fmt::Display;
use core::sync::atomic::Ordering;
use core::time::Duration;

use super::boot::Boot;
use super::options::{HELP, TestOptions};
use super::outcome::RunVerdict;
use super::platform::{ArgumentList, CurrentPlatform, Platform, print};
use super::registry::{self, TestCase};
use super::report::{LibtestReporter, RunTotals, json};
use super::text;

/// The configuration of a binary's test run: a group name, a timeout, and hooks that receive boot
/// information of type `B`.
///
/// ```no_run
/// # struct BootInfo { memory: usize }
/// # fn set_up_paging(_: usize) {}
/// fn kernel_main(info: &'static BootInfo) -> ! {
///     sysinit::harness::Suite::new("memory")
///         .before(|info: &BootInfo| set_up_paging(info.memory))
///         .run(info)
/// }
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use = "no test runs until `run` is called"]
pub struct Suite<B = Boot> {
    group: &'static str,
    before: fn(B),
    after: fn(B),
    timeout: Duration,
    device_offset: usize,
}

impl<B: Copy> Suite<B> {
    /// Creates a suite without hooks. `group` names the binary's tests in the JSON reports.
    pub const fn new(group: &'static str) -> Self {
        Self {
            group,
            before: |_| {},
            after: |_| {},
            timeout: Duration::from_secs(60),
            device_offset: 0,
        }
    }

    /// Calls `hook` once, before the first test. A panic in the hook fails the run.
    pub const fn before(self, hook: fn(B)) -> Self {
        Self {
            before: hook,
            ..self
        }
    }

    /// Calls `hook` once, after the last test, even if some tests have failed. A panic in the hook
    /// fails the run.
    pub const fn after(self, hook: fn(B)) -> Self {
        Self {
            after: hook,
            ..self
        }
    }

    /// Sets the time limit for each test. The default is 60 seconds, and zero means no limit.
    pub const fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Tells the harness that the kernel has mapped the devices at their physical addresses plus
    /// `offset`. This matters only on arm64 and riscv64.
    pub const fn device_offset(self, offset: usize) -> Self {
        Self {
            device_offset: offset,
            ..self
        }
    }

    /// Runs the tests that the arguments select, reports the results, and then exits the process or
    /// stops the machine.
    pub fn run(self, boot: B) -> ! {
        CurrentPlatform::enter(self.device_offset, &|| self.run_command_line(boot))
    }

    /// Parses the command-line arguments, and then prints the help, lists the tests or runs them.
    fn run_command_line(&self, boot: B) -> RunVerdict {
        let mut words = ArgumentList::new();
        CurrentPlatform::arguments(&mut words);
        if words.is_truncated() {
            return usage_error("cannot use the arguments: they are longer than 4,096 bytes");
        }
        let options = match TestOptions::parse(words.as_str(), self.timeout) {
            Ok(options) => options,
            Err(error) => return usage_error(error),
        };
        CurrentPlatform::begin(&options);
        let tests = registry::take();
        if options.help {
            print(HELP);
            RunVerdict::Pass
        } else if options.list {
            let selected = tests.iter().filter(|test| options.selects(test));
            LibtestReporter::list(selected, options.format);
            RunVerdict::Pass
        } else {
            self.run_tests(tests, &options, boot)
        }
    }

    fn run_tests(
        &self,
        tests: &'static [TestCase],
        options: &TestOptions<'_>,
        boot: B,
    ) -> RunVerdict {
        let selected = tests.iter().filter(|test| options.selects(test));
        let count = selected.clone().count();
        let filtered_out = tests.len() - count;
        let stopwatch = CurrentPlatform::stopwatch();
        let mut totals = RunTotals {
            filtered_out,
            ..RunTotals::default()
        };
        let mut reporter = LibtestReporter::new(options);
        CurrentPlatform::record(&json::SuiteHeaderRecord {
            name: self.group,
            count,
            filtered_out,
        });
        CurrentPlatform::record(&json::TestListRecord(selected.clone()));

        (self.before)(boot);
        reporter.begin(count);
        for test in selected.clone() {
            run_one(test, options, &mut reporter, &mut totals);
        }
        // Print the failures before calling the `after` hook, since a failed test may be the reason
        // why the hook never returns.
        reporter.failures(selected.filter(|test| test.has_failed.load(Ordering::Relaxed)));
        (self.after)(boot);

        totals.time = stopwatch();
        CurrentPlatform::record(&json::SummaryRecord(&totals));
        reporter.end(&totals);
        if totals.failed == 0 {
            RunVerdict::Pass
        } else {
            RunVerdict::Fail
        }
    }
}

/// Runs `test` unless it is ignored, and reports the result.
fn run_one(
    test: &'static TestCase,
    options: &TestOptions<'_>,
    reporter: &mut LibtestReporter,
    totals: &mut RunTotals,
) {
    reporter.start(test);
    if let Some(reason) = options.ignores(test) {
        totals.ignored += 1;
        CurrentPlatform::record(&json::JsonResultRecord {
            test,
            outcome: None,
        });
        reporter.ignored(reason);
        return;
    }
    CurrentPlatform::run(test, options, &mut |outcome, output| {
        if outcome.passed {
            totals.passed += 1;
        } else {
            totals.failed += 1;
            test.has_failed.store(true, Ordering::Relaxed);
        }
        CurrentPlatform::record(&json::JsonResultRecord {
            test,
            outcome: Some(outcome),
        });
        reporter.ended(test, outcome, output);
    });
}

fn usage_error(cause: impl Display) -> RunVerdict {
    text::for_each_piece(
        format_args!("error: {cause}\n"),
        CurrentPlatform::write_error,
    );
    RunVerdict::Fail
}
