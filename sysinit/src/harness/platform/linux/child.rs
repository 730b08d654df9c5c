//! A test's own process.

use rustix::fd::{BorrowedFd, OwnedFd};
use rustix::process::Signal;

use super::{note, runtime};
use crate::harness::outcome::Outcome;
use crate::harness::platform::counter;
use crate::harness::registry::Test;
use crate::linux::status::Status;
use crate::linux::sys::{self, signal};
use crate::spin_lock::SpinLock;

/// The signals from 1 up.
const SIGNAL_NAMES: [&str; 15] = [
    "HUP", "INT", "QUIT", "ILL", "TRAP", "ABRT", "BUS", "FPE", "KILL", "USR1", "SEGV", "USR2",
    "PIPE", "ALRM", "TERM",
];

#[derive(Clone, Copy)]
struct Running {
    test: &'static Test,
    note: BorrowedFd<'static>,
    /// The counter at its start.
    start: u64,
}

static RUNNING: SpinLock<Option<Running>> = SpinLock::new(None);

/// Runs `test`, with stdout and stderr going to `output` if there is one.
pub fn run(test: &'static Test, note: OwnedFd, output: Option<&OwnedFd>) -> ! {
    isolate(output);
    let note = sys::keep_open(note);
    let start = counter::now();
    RUNNING.with(|running| *running = Some(Running { test, note, start }));
    if runtime::call(test.body) {
        tell(&Outcome::returned);
    } else if note::read(note).is_none() {
        // The test has replaced the panic hook, or has unwound without a panic.
        tell(&|test| Outcome::panicked(test, None, &"it unwound past the panic hook"));
    }
    sys::exit(0)
}

fn isolate(output: Option<&OwnedFd>) {
    // With a group of its own, all that the test starts can be ended with it.
    let _ = rustix::process::setpgid(None, None);
    let _ = rustix::process::set_parent_process_death_signal(Some(Signal::KILL));
    signal::set_mask(signal::SignalSet::EMPTY);
    // In place of an init's handler, which would pass a crash off as an exit.
    signal::on_crash(crashed);
    if let Some(output) = output {
        let _ = rustix::stdio::dup2_stdout(output);
        let _ = rustix::stdio::dup2_stderr(output);
    }
}

extern "C" fn crashed(signal: i32) -> ! {
    tell(&|test| killed(test, signal));
    sys::exit(Status::signaled(signal).code())
}

/// The outcome of a test that `signal` ended.
pub fn killed(test: &Test, signal: i32) -> Outcome {
    match SIGNAL_NAMES.get(signal as usize - 1) {
        Some(name) => Outcome::failed(
            test.place,
            format_args!("signal {signal} (SIG{name}) ended the test"),
        ),
        None => Outcome::failed(test.place, format_args!("signal {signal} ended the test")),
    }
}

/// Notes what `judge` makes of this process's test, in place of any earlier note. It is false if
/// there is no test.
pub fn tell(judge: &dyn Fn(&Test) -> Outcome) -> bool {
    let Some(Running { test, note, start }) = RUNNING.with(|running| *running) else {
        return false;
    };
    let outcome = Outcome {
        cycles: counter::since(start),
        ..judge(test)
    };
    note::write(note, &outcome);
    true
}
