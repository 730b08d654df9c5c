//! The child process in which one test runs.

use rustix::fd::{BorrowedFd, OwnedFd};
use rustix::process::Signal;

use super::{outcome_file, runtime};
use crate::harness::outcome::TestOutcome;
use crate::harness::platform::counter;
use crate::harness::registry::TestCase;
use crate::linux::status::Status;
use crate::linux::sys::{self, signal};
use crate::spin_lock::SpinLock;

/// The names of signals 1 to 15, without the prefix `SIG`.
const SIGNAL_NAMES: [&str; 15] = [
    "HUP", "INT", "QUIT", "ILL", "TRAP", "ABRT", "BUS", "FPE", "KILL", "USR1", "SEGV", "USR2",
    "PIPE", "ALRM", "TERM",
];

/// The test that this process is running, and the file for its outcome.
#[derive(Clone, Copy)]
struct RunningTest {
    test: &'static TestCase,
    outcome_file: BorrowedFd<'static>,
    /// The value of the cycle counter when the test started.
    start: u64,
}

static RUNNING: SpinLock<Option<RunningTest>> = SpinLock::new(None);

/// Runs `test` in this process, writes its outcome to `outcome_file`, and exits. If `output` is
/// given, stdout and stderr are redirected there.
pub fn run(test: &'static TestCase, outcome_file: OwnedFd, output: Option<&OwnedFd>) -> ! {
    isolate(output);
    let outcome_file = sys::keep_open(outcome_file);
    let start = counter::now();
    RUNNING.with(|running| {
        *running = Some(RunningTest {
            test,
            outcome_file,
            start,
        })
    });
    if runtime::call(test.body) {
        record_outcome(&TestOutcome::returned);
    } else if outcome_file::read(outcome_file).is_none() {
        // The test unwound, but the harness's panic hook recorded no outcome. Either the test has
        // replaced the hook, or it has unwound without a panic. Record an outcome here instead.
        record_outcome(&|test| {
            TestOutcome::panicked(test, None, &"it unwound past the panic hook")
        });
    }
    sys::exit(0)
}

fn isolate(output: Option<&OwnedFd>) {
    // Put the test in a new process group, so that the harness can kill every process that the test
    // starts.
    let _ = rustix::process::setpgid(None, None);
    let _ = rustix::process::set_parent_process_death_signal(Some(Signal::KILL));
    signal::set_mask(signal::KernelSigSet::EMPTY);
    // If the harness runs as an init, this process has inherited the init's handler for crash
    // signals. Replace that handler, which would make a crash of the test look like an ordinary
    // exit.
    signal::on_crash(crashed);
    if let Some(output) = output {
        let _ = rustix::stdio::dup2_stdout(output);
        let _ = rustix::stdio::dup2_stderr(output);
    }
}

extern "C" fn crashed(signal: i32) -> ! {
    record_outcome(&|test| killed(test, signal));
    sys::exit(Status::signaled(signal).code())
}

/// Returns the outcome of a test that was killed by `signal`.
pub fn killed(test: &TestCase, signal: i32) -> TestOutcome {
    match SIGNAL_NAMES.get(signal as usize - 1) {
        Some(name) => TestOutcome::failed(
            test.location,
            format_args!("signal {signal} (SIG{name}) ended the test"),
        ),
        None => TestOutcome::failed(
            test.location,
            format_args!("signal {signal} ended the test"),
        ),
    }
}

/// Calls `make_outcome` with the test that this process is running, and writes the result to the
/// outcome file, where it replaces any earlier outcome. Returns false if this process is not
/// running a test.
pub fn record_outcome(make_outcome: &dyn Fn(&TestCase) -> TestOutcome) -> bool {
    let Some(RunningTest {
        test,
        outcome_file,
        start,
    }) = RUNNING.with(|running| *running)
    else {
        return false;
    };
    let outcome = TestOutcome {
        cycles: counter::since(start),
        ..make_outcome(test)
    };
    outcome_file::write(outcome_file, &outcome);
    true
}
