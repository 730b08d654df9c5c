//! Linux: a process for each test, under a harness that may be the machine's init.

mod child;
mod clock;
mod note;
#[cfg_attr(any(feature = "std", panic = "unwind"), path = "hosted.rs")]
#[cfg_attr(not(any(feature = "std", panic = "unwind")), path = "freestanding.rs")]
mod runtime;
mod supervisor;

use core::fmt::Display;
use core::panic::Location;
use core::time::Duration;

use rustix::fd::BorrowedFd;

use super::interface::{Arguments, Platform};
use crate::harness::boot::Boot;
use crate::harness::options::Options;
use crate::harness::outcome::{Outcome, Verdict};
use crate::harness::registry::Test;
use crate::harness::text;
use crate::linux::error::Error;
use crate::linux::status::Status;
use crate::linux::system::is_init_of_machine;
use crate::linux::{console, env, fs, mount, run, step, sys};
use crate::spin_lock::SpinLock;

/// The first stdout, once `--format json` has taken it for the records.
static RECORDS: SpinLock<Option<BorrowedFd<'static>>> = SpinLock::new(None);

pub struct Linux;

impl Platform for Linux {
    fn boot(_address: usize) -> Boot {
        Boot { info: None }
    }

    fn enter(_device_offset: usize, suite: &dyn Fn() -> Verdict) -> ! {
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

    fn arguments(words: &mut Arguments) {
        for word in env::args().skip(1) {
            words.add(format_args!("{}\0", text::Lossy(word)));
        }
    }

    fn begin(options: &Options<'_>) {
        if options.wants_records() {
            let stdout = sys::duplicate(sys::stdout()).expect("cannot keep stdout for the records");
            rustix::stdio::dup2_stdout(sys::stderr()).expect("cannot send stdout to stderr");
            RECORDS.with(|records| *records = Some(sys::keep_open(stdout)));
        }
    }

    fn write(text: &str) {
        let _ = console::print(text);
    }

    fn complain(text: &str) {
        console::eprint_pieces(&[text.as_bytes()]);
    }

    fn record(record: &dyn Display) {
        if let Some(records) = RECORDS.with(|records| *records) {
            text::pieces(format_args!("{record}\n"), |piece| {
                let _ = fs::write_all(records, piece.as_bytes());
            });
        }
    }

    fn stopwatch() -> impl Fn() -> Duration {
        clock::stopwatch()
    }

    fn run(
        test: &'static Test,
        options: &Options<'_>,
        report: &mut dyn FnMut(&Outcome, &dyn Display),
    ) {
        match supervisor::run(test, options) {
            Ok((outcome, output)) => report(&outcome, &output),
            Err(errno) => {
                let error = Error::os("run", b"the test in a process", errno);
                report(&Outcome::failed(test.place, error), &"")
            }
        }
    }

    fn leave_test(judge: &dyn Fn(&Test) -> Outcome) {
        if child::tell(judge) {
            sys::exit(status(Verdict::Fail).code());
        }
    }

    fn finish(verdict: Verdict) -> ! {
        runtime::flush();
        if is_init_of_machine() {
            run(step("tests", || Ok(status(verdict))))
        }
        sys::exit(status(verdict).code())
    }
}

/// The panic hook, where `std` is linked.
fn on_panic(place: Option<&Location<'_>>, message: &dyn Display) {
    // A test may catch a panic that unwinds. If it then returns, that outcome replaces this one.
    if cfg!(panic = "unwind") && child::tell(&|test| Outcome::panicked(test, place, message)) {
        return;
    }
    runtime::flush();
    Linux::end_in_panic(place, message)
}

/// libtest's exit status.
fn status(verdict: Verdict) -> Status {
    match verdict {
        Verdict::Pass => Status::SUCCESS,
        Verdict::Fail => Status::exited(101),
    }
}

/// The entry point and the panic handler of [`main!`](crate::harness::main).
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
