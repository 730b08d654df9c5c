//! The shutdown path that PID 1 takes after success, an error, a panic or a crash: print the
//! failure, run the clean-ups, report the status, and stop the machine.

use core::fmt::Write;
use core::panic::PanicInfo;
use core::sync::atomic::{AtomicBool, AtomicU32, Ordering};

use rustix::io::Errno;

use super::decimal::Decimal;
use super::error::{Error, Result};
use super::shutdown_options::{self, Ending};
use super::status::Status;
use super::{console, kmsg, process, sys, system};
use crate::spin_lock::SpinLock;
use crate::wire;

/// The status of an init whose step failed or crashed.
pub const FAILED: Status = Status::exited(255);
/// The status of an init that panicked, which is the same as for any Rust program.
const PANICKED: Status = Status::exited(101);

/// Callbacks that report the init's failures and final exit status to the launcher on the host.
/// Only `job::run` installs them, so an init that never calls `job::run` contains none of their
/// code.
#[derive(Clone, Copy)]
pub struct ExitReporter {
    pub failure: fn(errno: Option<i32>, message: &[&[u8]]),
    pub exit: fn(Status),
}

/// A clean-up closure that [`defer_with`] has registered. It is called once, at shutdown.
type CleanUpClosure = &'static mut (dyn FnMut(Status) -> Result + Send);
/// The function that [`on_failure`] registers. It is called with the status of a failed init.
type FailureHandler = fn(Status) -> Result;

const MAX_CLEAN_UPS: usize = 16;

static STEP: SpinLock<Option<&'static str>> = SpinLock::new(None);
static CLEAN_UPS: SpinLock<heapless::Vec<fn() -> Result, MAX_CLEAN_UPS>> =
    SpinLock::new(heapless::Vec::new());
/// The closures that [`defer_with`] has registered. To keep these closures in order with the plain
/// clean-up functions, [`CLEAN_UPS`] holds one placeholder for each closure: the function
/// [`run_owned_clean_up`], which calls the closure.
static OWNED_CLEAN_UPS: SpinLock<heapless::Vec<CleanUpClosure, MAX_CLEAN_UPS>> =
    SpinLock::new(heapless::Vec::new());
static FAILURE_HANDLER: SpinLock<Option<FailureHandler>> = SpinLock::new(None);
// These two are atomics rather than locks, to keep inits small: the compiler can see that an init
// never writes or never reads an atomic, and then drops the code that depends on it.
static HAS_FAILURE_HANDLER: AtomicBool = AtomicBool::new(false);
static STATUS_FOR_CLEAN_UP: AtomicU32 = AtomicU32::new(0);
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
    const ACTION: &str = "exceed sysinit's capacity to defer";
    CLEAN_UPS
        .with(|list| list.push(clean_up))
        .map_err(|_| Error::os(ACTION, b"a clean-up", Errno::NOSPC))
}

/// Registers a clean-up like [`defer`], from a closure that can own values. The closure is given
/// the init's status so far, which includes the failure of a clean-up that ran before it.
///
/// ```no_run
/// use sysinit::{defer_with, fs::File};
///
/// let log = File::append("/var/log/init")?;
/// defer_with(move |status| log.write_all(if status.success() { "done\n" } else { "failed\n" }))?;
/// # Ok::<(), sysinit::Error>(())
/// ```
///
/// # Errors
///
/// Fails with `ENOSPC` if 16 clean-ups of either kind are registered already, and with `ENOMEM` if
/// no memory can be mapped for the closure.
pub fn defer_with(clean_up: impl FnOnce(Status) -> Result + Send + 'static) -> Result {
    let mut clean_up = Some(clean_up);
    let call_once = move |status| clean_up.take().map_or(Ok(()), |once| once(status));
    defer(run_owned_clean_up)?;
    match sys::leak(call_once) {
        Ok(owned) => {
            // This cannot fail, since `CLEAN_UPS` has the same capacity and had room.
            let _ = OWNED_CLEAN_UPS.with(|list| list.push(owned));
            Ok(())
        }
        Err(errno) => {
            CLEAN_UPS.with(|list| list.pop());
            Err(Error::os("defer", b"a clean-up", errno))
        }
    }
}

fn run_owned_clean_up() -> Result {
    let status = Status(STATUS_FOR_CLEAN_UP.load(Ordering::Relaxed));
    let next = OWNED_CLEAN_UPS.with(|list| list.pop());
    next.map_or(Ok(()), |clean_up| clean_up(status))
}

/// Makes [`run`](crate::run) call `handler` with the init's status if a step fails, panics or
/// crashes. The handler runs after the failure has been reported and before the clean-ups, so it
/// finds the system as the step left it. The status stays as it is. The last call wins.
///
/// This handler starts a rescue shell on the console:
///
/// ```no_run
/// use sysinit::{process::Command, stdio::Stream};
///
/// sysinit::on_failure(|_status| {
///     Command::new("/bin/sh").controlling_terminal(Stream::Stdin.fd()).run()?;
///     Ok(())
/// });
/// ```
pub fn on_failure(handler: fn(Status) -> Result) {
    FAILURE_HANDLER.with(|current| *current = Some(handler));
    HAS_FAILURE_HANDLER.store(true, Ordering::Relaxed);
}

/// Returns the name of the running step, or of the last step that ran.
pub fn current_step() -> &'static str {
    STEP.with(|step| *step).unwrap_or_default()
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

/// Reports that `step` failed with `message`. This is for errors that are not of this crate's type.
#[cfg(feature = "std")]
pub fn report_message(step: &str, message: &str) {
    report_failure(
        None,
        &[b"step \"", step.as_bytes(), b"\": ", message.as_bytes()],
    );
}

/// Prints `message` as a warning on stderr, and also in the kernel log if `log_failures` was
/// called.
pub fn warn(message: &[&[u8]]) {
    print_line(kmsg::Level::Warning, b"sysinit: warning: ", message);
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

/// Reports a panic and shuts down. The panic handler that [`entry!`](crate::entry) defines calls
/// this function.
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

/// Reports a panic or a crash, with the name of the [step](crate::step()) of the init that was
/// running. Then shuts down with `status`.
fn interrupted(what: &[u8], detail: &[u8], status: Status) -> ! {
    if process::is_pid_one() {
        let step = current_step();
        report_failure(None, &[b"step \"", step.as_bytes(), b"\": ", what, detail]);
    }
    finish(status)
}

/// Runs the clean-ups, reports the status and stops the machine. A process other than PID 1 just
/// exits.
pub fn finish(mut status: Status) -> ! {
    if process::is_pid_one() {
        if HAS_FAILURE_HANDLER.load(Ordering::Relaxed) {
            handle_failure(status);
        }
        status = clean_up(status);
        report(status);
        stop_machine();
    }
    sys::exit(status.code())
}

/// Calls the handler that [`on_failure`] has registered, if `status` is a failure.
fn handle_failure(status: Status) {
    const NAME: &str = "on failure";
    // Unregister the handler before calling it. Otherwise a panic in the handler or in a later
    // clean-up would call the handler a second time.
    if let Some(handler) = FAILURE_HANDLER.with(Option::take)
        && !status.success()
    {
        enter_step(NAME);
        if let Err(error) = catch_panic(|| handler(status)) {
            report_error(&error.in_step(NAME));
        }
    }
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

/// Runs the functions that were registered with [`defer`]. Returns 255 if one of them fails and
/// `status` is success. Otherwise returns `status`.
fn clean_up(mut status: Status) -> Status {
    const NAME: &str = "clean-up";
    // Each clean-up is popped before it runs. If it panics, the panic path calls this function
    // again, and continues with the next one.
    while let Some(next) = CLEAN_UPS.with(|list| list.pop()) {
        enter_step(NAME);
        STATUS_FOR_CLEAN_UP.store(status.0, Ordering::Relaxed);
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
    print_line(kmsg::Level::Error, b"sysinit: ", message);
    if let Some(reporter) = EXIT_REPORTER.with(|reporter| *reporter) {
        (reporter.failure)(errno, message);
    }
}

/// Prints a line on stderr, and in the kernel log if `log_failures` was called.
#[inline(always)]
fn print_line(level: kmsg::Level, prefix: &[u8], message: &[&[u8]]) {
    console::eprint_pieces(&[prefix]);
    console::eprint_pieces(message);
    console::eprint_pieces(&[b"\n"]);
    if shutdown_options::logs_failures() {
        let _ = kmsg::log_parts(level, prefix, message);
    }
}
