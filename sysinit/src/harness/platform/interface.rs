//! The interface that the harness needs from its platform: Linux or bare metal.

use core::fmt::Display;
use core::panic::Location;
use core::time::Duration;

use crate::harness::boot::Boot;
use crate::harness::options::TestOptions;
use crate::harness::outcome::{RunVerdict, TestOutcome};
use crate::harness::registry::TestCase;
use crate::harness::text::{self, TruncatingString};

/// The test binary's command-line arguments, each NUL-terminated.
pub type ArgumentList = TruncatingString<4096>;

/// A platform on which tests run: Linux or bare metal. The methods take no `self`, since a panic
/// handler must call them without any context.
pub trait Platform {
    /// Initializes the platform, as the first action of [`main!`](crate::harness::main). `address`
    /// is the boot information pointer that the boot code received.
    fn boot(address: usize) -> Boot;

    /// Prepares the console and calls `suite`, which runs the tests. Then passes the verdict that
    /// `suite` returns to [`finish`](Self::finish).
    fn enter(device_offset: usize, suite: &dyn Fn() -> RunVerdict) -> !;

    fn arguments(words: &mut ArgumentList);

    /// Starts the run. The harness calls this after parsing the arguments, and before any output
    /// other than a usage error.
    fn begin(options: &TestOptions<'_>);

    /// Writes human-readable test output.
    fn write(text: &str);

    /// Writes a human-readable message about an error outside any test, such as a bad argument.
    fn write_error(text: &str);

    /// Writes one machine-readable JSON record.
    fn record(record: &dyn Display);

    /// Returns a function that measures the time elapsed since this call.
    fn stopwatch() -> impl Fn() -> Duration;

    /// Runs `test`, and calls `report` with the test's outcome and its captured output.
    fn run(
        test: &'static TestCase,
        options: &TestOptions<'_>,
        report: &mut dyn FnMut(&TestOutcome, &dyn Display),
    );

    /// Aborts the running test. `make_outcome` is called with that test, and builds the outcome to
    /// report. This function returns only if no test is running.
    fn abort_test(make_outcome: &dyn Fn(&TestCase) -> TestOutcome);

    /// Exits the process or stops the machine, and reports `verdict`.
    fn finish(verdict: RunVerdict) -> !;

    /// Handles a panic: aborts the running test, or fails the whole run if no test is running.
    fn handle_panic(location: Option<&Location<'_>>, message: &dyn Display) -> ! {
        Self::abort_test(&|test| TestOutcome::panicked(test, location, message));
        let location = location.unwrap_or(Location::caller());
        text::for_each_piece(
            format_args!("\nerror: panicked outside any test, at {location}:\n{message}\n"),
            Self::write_error,
        );
        Self::finish(RunVerdict::Fail)
    }
}
