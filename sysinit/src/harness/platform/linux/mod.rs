//! The Linux platform: each test runs in its own process, under a harness that may be the machine's
//! init.

mod child;
mod clock;
mod outcome_file;
#[cfg_attr(any(feature = "std", panic = "unwind"), path = "hosted.rs")]
#[cfg_attr(not(any(feature = "std", panic = "unwind")), path = "freestanding.rs")]
mod runtime;
mod supervisor;

use core::fmt::Display;
use core::panic::Location;
use core::time::Duration;

use rustix::fd::BorrowedFd;

use super::interface::{ArgumentList, Platform};
use crate::harness::boot::Boot;
use crate::harness::options::TestOptions;
use crate::harness::outcome::{RunVerdict, TestOutcome};
use crate::harness::registry::TestCase;
use crate::harness::text;
use crate::linux::error::Error;
use crate::linux::status::Status;
use crate::linux::system::is_init_of_machine;
use crate::linux::{console, env, fs, mount, run, step, sys};
use crate::spin_lock::SpinLock;

/// A descriptor for the original stdout, to which the JSON report is written. It is set only with
/// `--format json`, which sends all other output elsewhere.
static RECORDS: SpinLock<Option<BorrowedFd<'static>>> = SpinLock::new(None);

/// The [`Platform`] implementation for a test binary that runs as a Linux program.
pub struct LinuxPlatform;

impl Platform for LinuxPlatform {
    fn boot(_address: usize) -> Boot {
        Boot { info: None }
    }

    fn enter(_device_offset: usize, suite: &dyn Fn() -> RunVerdict) -> ! {
        runtime::catch_panics(on_panic);
        if is_init_of_machine() {
            let tests = step("tests", || Ok(status(suite())));
            run((
                step("mount", mount::essential),
                step("consoles", console::connect),
                tests,
            ))
        }
        Self::finish(suite())
    }

    fn arguments(words: &mut ArgumentList) {
        for word in env::args().skip(1) {
            words.add(format_args!("{}\0", text::LossyUtf8(word)));
        }
    }

    fn begin(options: &TestOptions<'_>) {
        if options.wants_records() {
            let stdout = sys::duplicate(sys::stdout()).expect("cannot keep stdout for the records");
            rustix::stdio::dup2_stdout(sys::stderr()).expect("cannot send stdout to stderr");
            RECORDS.with(|records| *records = Some(sys::keep_open(stdout)));
        }
    }

    fn write(text: &str) {
        let _ = console::print(text);
    }

    fn write_error(text: &str) {
        console::eprint_pieces(&[text.as_bytes()]);
    }

    fn record(record: &dyn Display) {
        if let Some(records) = RECORDS.with(|records| *records) {
            text::for_each_piece(format_args!("{record}\n"), |piece| {
                let _ = fs::write_all(records, piece.as_bytes());
            });
        }
    }

    fn stopwatch() -> impl Fn() -> Duration {
        clock::stopwatch()
    }

    fn run(
        test: &'static TestCase,
        options: &TestOptions<'_>,
        report: &mut dyn FnMut(&TestOutcome, &dyn Display),
    ) {
        match supervisor::run(test, options) {
            Ok((outcome, output)) => report(&outcome, &output),
            Err(errno) => {
                let error = Error::os("run", b"the test in a process", errno);
                report(&TestOutcome::failed(test.location, error), &"")
            }
        }
    }

    fn abort_test(make_outcome: &dyn Fn(&TestCase) -> TestOutcome) {
        if child::record_outcome(make_outcome) {
            sys::exit(status(RunVerdict::Fail).code());
        }
    }

    fn finish(verdict: RunVerdict) -> ! {
        runtime::flush();
        if is_init_of_machine() {
            run(step("tests", || Ok(status(verdict))))
        }
        sys::exit(status(verdict).code())
    }
}

/// The panic hook, which is used when `std` is linked.
fn on_panic(location: Option<&Location<'_>>, message: &dyn Display) {
    // Record the failure, but let the panic unwind, because the test may catch it. If the test then
    // returns normally, its final outcome overwrites the failure that is recorded here.
    if cfg!(panic = "unwind")
        && child::record_outcome(&|test| TestOutcome::panicked(test, location, message))
    {
        return;
    }
    runtime::flush();
    LinuxPlatform::handle_panic(location, message)
}

/// Returns the exit status that libtest uses for `verdict`.
fn status(verdict: RunVerdict) -> Status {
    match verdict {
        RunVerdict::Pass => Status::SUCCESS,
        RunVerdict::Fail => Status::exited(101),
    }
}

/// Defines the entry point and the panic handler for [`main!`](crate::harness::main) on this
/// platform.
#[doc(hidden)]
#[macro_export]
macro_rules! __harness_entry {
    ($main:ident, $panic_handler:item) => {
        fn __sysinit_test_start() -> ! {
            $main(0)
        }

        $crate::__start!(__sysinit_test_start);
        $crate::__freestanding! { $panic_handler }
    };
}
