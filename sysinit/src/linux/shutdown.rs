//! The shutdown path that PID 1 takes after success, an error, a panic or a crash: print the
//! failure, run the clean-ups, report the status, and stop the machine.

use core::fmt::Write;
use core::panic::PanicInfo;

use rustix::io::Errno;

use super::decimal::Decimal;
use super::error::{Error, Result};
use super::shutdown_options::{self, Ending};
use super::status::Status;
use super::{console, kmsg, process, sys, system};
use crate::spin_lock::SpinLock;
use crate::wire;

/// The status of an init whose step failed or crashed.
const FAILED: Status = Status::exited(255);
/// The status of an init that panicked, which is the same as for any Rust program.
const PANICKED: Status = Status::exited(101);

/// Callbacks that report failures and the final status somewhere other than the console. Only
/// `job::run` installs them, so an init without that step contains none of their code.
#[derive(Clone, Copy)]
pub struct ExitReporter {
    pub failure: fn(errno: Option<i32>, message: &[&[u8]]),
    pub exit: fn(Status),
}

static STEP: SpinLock<Option<&'static str>> = SpinLock::new(None);
static CLEAN_UPS: SpinLock<heapless::Vec<fn() -> Result, 16>> = SpinLock::new(heapless::Vec::new());
static EXIT_REPORTER: SpinLock<Option<ExitReporter>> = SpinLock::new(None);

/// Registers `clean_up` to be called when [`run`](crate::run) ends, whether by success, an error, a
/// panic or a crash. Clean-ups run in reverse order of registration.
///
/// If a clean-up fails, a successful status becomes 255, and the remaining clean-ups still run.
///
/// # Errors
///
/// Fails with `ENOSPC` if 16 clean-ups are registered already.
pub fn defer(clean_up: fn() -> Result) -> Result {
    CLEAN_UPS
        .with(|list| list.push(clean_up))
        .map_err(|_| Error::os("defer", b"a clean-up", Errno::NOSPC))
}

/// Records the name of the running step, for the message about a panic or a crash.
pub fn enter_step(name: &'static str) {
    STEP.with(|step| *step = Some(name));
}

pub fn set_exit_reporter(reporter: ExitReporter) {
    EXIT_REPORTER.with(|current| *current = Some(reporter));
}

/// Reports the `error` that a step returned, and shuts down with status 255.
pub fn failed(error: &Error) -> ! {
    report_error(error);
    finish(FAILED)
}

/// Reports that `step` failed with `message`, and shuts down with status 255. This is for errors
/// that are not of this crate's type.
#[cfg(feature = "std")]
pub fn failed_with_message(step: &str, message: &str) -> ! {
    report_failure(
        None,
        &[b"step \"", step.as_bytes(), b"\": ", message.as_bytes()],
    );
    finish(FAILED)
}

/// The handler for crash signals such as `SIGSEGV`. A forked child inherits the handler, and then
/// exits with 128 plus the signal number.
pub extern "C" fn crashed(signal: i32) -> ! {
    let status = if process::is_pid_one() {
        FAILED
    } else {
        Status::signaled(signal)
    };
    let number = Decimal::new(signal as u32);
    interrupted(b"crashed with signal ", number.as_bytes(), status)
}

/// The panic handler of [`entry!`](crate::entry).
pub fn panicked(info: &PanicInfo<'_>) -> ! {
    if let Some(location) = info.location() {
        let file = location.file().as_bytes();
        let line = Decimal::new(location.line());
        console::eprint_pieces(&[b"panicked at ", file, b":", line.as_bytes(), b": "]);
    }
    let _ = writeln!(console::Stderr, "{}", info.message());
    after_panic()
}

/// Shuts down with status 101, after the panic message has been printed.
pub fn after_panic() -> ! {
    interrupted(b"panicked", b"", PANICKED)
}

/// Calls `work`, and shuts the init down if a panic unwinds out of `work`.
#[cfg(feature = "std")]
pub fn catch_panic<T>(work: impl FnOnce() -> T) -> T {
    let work = core::panic::AssertUnwindSafe(work);
    std::panic::catch_unwind(work).unwrap_or_else(|_| after_panic())
}

/// Calls `work`. Without `std`, a panic goes straight to the panic handler.
#[cfg(not(feature = "std"))]
pub fn catch_panic<T>(work: impl FnOnce() -> T) -> T {
    work()
}

/// Reports that the current step has panicked or crashed, and shuts down with `status`.
fn interrupted(what: &[u8], detail: &[u8], status: Status) -> ! {
    if process::is_pid_one() {
        let step = STEP.with(|step| *step).unwrap_or_default();
        report_failure(None, &[b"step \"", step.as_bytes(), b"\": ", what, detail]);
    }
    finish(status)
}

/// Runs the clean-ups, reports the status and stops the machine. A process other than PID 1 just
/// exits.
pub fn finish(mut status: Status) -> ! {
    if process::is_pid_one() {
        status = clean_up(status);
        report(status);
        stop_machine();
    }
    sys::exit(status.code())
}

/// Powers off, reboots or halts, as `end_with` selected. Returns if `Ending::Exit` was selected, or
/// if the kernel refuses. The kernel refuses only PID 1 of a container, which can safely exit.
fn stop_machine() {
    if shutdown_options::ends_with(Ending::PowerOff) {
        let _ = system::power_off();
    } else if shutdown_options::ends_with(Ending::Reboot) {
        let _ = system::reboot();
    } else if shutdown_options::ends_with(Ending::Halt) {
        let _ = system::halt();
    }
}

/// Runs the clean-ups, and returns the final status: `status`, or 255 if that was success and a
/// clean-up failed.
fn clean_up(mut status: Status) -> Status {
    const NAME: &str = "clean-up";
    // Each clean-up is popped before it runs. If it panics, the panic path calls this function
    // again, and continues with the next one.
    while let Some(next) = CLEAN_UPS.with(|list| list.pop()) {
        enter_step(NAME);
        if let Err(error) = catch_panic(next) {
            report_error(&error.in_step(NAME));
            if status.success() {
                status = FAILED;
            }
        }
    }
    status
}

fn report(status: Status) {
    #[cfg(feature = "std")]
    let _ = std::io::Write::flush(&mut std::io::stdout());
    match EXIT_REPORTER.with(|reporter| *reporter) {
        Some(reporter) => (reporter.exit)(status),
        None if shutdown_options::ends_with(Ending::Exit) => {}
        None => report_on_console(status),
    }
}

fn report_on_console(status: Status) {
    rustix::fs::sync();
    let _ = rustix::termios::tcdrain(sys::stdout());
    if !shutdown_options::omits_exit_line() {
        let code = Decimal::new(status.code().into());
        // The leading newline ends any unfinished line that a program has printed.
        console::eprint_pieces(&[b"\n", wire::EXIT_LINE.as_bytes(), code.as_bytes(), b"\n"]);
    }
    let _ = rustix::termios::tcdrain(sys::stderr());
}

fn report_error(error: &Error) {
    error.message_pieces(|message| report_failure(error.errno(), message));
}

fn report_failure(errno: Option<i32>, message: &[&[u8]]) {
    const PREFIX: &[u8] = b"sysinit: ";
    console::eprint_pieces(&[PREFIX]);
    console::eprint_pieces(message);
    console::eprint_pieces(&[b"\n"]);
    if shutdown_options::logs_failures() {
        let _ = kmsg::log_parts(kmsg::Level::Error, PREFIX, message);
    }
    if let Some(reporter) = EXIT_REPORTER.with(|reporter| *reporter) {
        (reporter.failure)(errno, message);
    }
}
