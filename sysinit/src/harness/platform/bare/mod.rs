//! The bare-metal platform under QEMU: all tests run in one kernel, which reports over the serial
//! port.
//!
//! `image-runner` passes the arguments in a file, which consists of the bytes `args`, the
//! NUL-terminated arguments, and the byte 0xff.
//!
//! The text on the serial port is interleaved with control messages for `image-runner`. Each
//! consists of the byte 0x1e, a JSON object and a newline:
//!
//! | Message | Meaning |
//! |---|---|
//! | `{"harness":1,"json":BOOL}` | The boot is over. If `json` is true, stdout is reserved for the JSON records |
//! | `{"running":PATH,"timeout":MS}` | A test starts. With `null` for the path, the test has ended |
//! | `{"verdict":"pass"}` or `"fail"` | The run has ended. Only this message is sent even without `image-runner` |
//! | Any other | A JSON record of the report, on a machine without debugcon |

#[allow(unsafe_code)]
#[cfg_attr(target_arch = "x86_64", path = "amd64/mod.rs")]
#[cfg_attr(target_arch = "aarch64", path = "arm64/mod.rs")]
#[cfg_attr(target_arch = "riscv64", path = "riscv64/mod.rs")]
mod arch;
mod fault;
#[cfg(not(target_arch = "riscv64"))]
mod fw_cfg;
#[cfg(not(target_arch = "x86_64"))]
#[allow(unsafe_code)]
mod mmio;

use core::fmt::Display;
use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use core::time::Duration;

use arch::{cpu, devices};

use super::counter;
use super::interface::{ArgumentList, Platform};
use crate::harness::boot::Boot;
use crate::harness::options::TestOptions;
use crate::harness::outcome::{RunVerdict, TestOutcome};
use crate::harness::registry::TestCase;
use crate::harness::text::{self, JsonString};
use crate::spin_lock::SpinLock;
use fault::FaultHandler;

/// The byte that starts a control message (ASCII record separator).
const CONTROL_MARKER: u8 = 0x1e;
const ARGUMENTS_START: &[u8] = b"args";
const ARGUMENTS_END: u8 = 0xff;

/// The test that is currently running, and when it started.
#[derive(Clone, Copy)]
struct RunningTest {
    test: &'static TestCase,
    /// The value of the cycle counter when the test started.
    start: u64,
}

static HAS_RUNNER: AtomicBool = AtomicBool::new(false);
static RUNNING: SpinLock<Option<RunningTest>> = SpinLock::new(None);
/// The stack pointer from just before the running test was called. A panic or a CPU fault aborts
/// the test by restoring this value, as `longjmp` would.
static SAVED_STACK: AtomicUsize = AtomicUsize::new(0);
static OUTCOME: SpinLock<Option<TestOutcome>> = SpinLock::new(None);

/// The [`Platform`] implementation for a test binary that boots as a kernel, without an operating
/// system.
pub struct BareMetal;

impl Platform for BareMetal {
    fn boot(address: usize) -> Boot {
        cpu::catch_faults::<Self>();
        Boot {
            info: Some(address),
        }
    }

    #[cfg_attr(target_arch = "x86_64", allow(unused_variables))]
    fn enter(device_offset: usize, suite: &dyn Fn() -> RunVerdict) -> ! {
        #[cfg(not(target_arch = "x86_64"))]
        mmio::OFFSET.store(device_offset, Ordering::Relaxed);
        Self::finish(suite())
    }

    fn arguments(words: &mut ArgumentList) {
        let Some(mut file) = devices::arguments() else {
            return;
        };
        if !ARGUMENTS_START
            .iter()
            .all(|&byte| file.next() == Some(byte))
        {
            return;
        }
        HAS_RUNNER.store(true, Ordering::Relaxed);
        // The caller detects overlong arguments by checking whether `words`, which holds 4096
        // bytes, was truncated. So read up to 4 more bytes (one UTF-8 character) than `words` can
        // hold.
        let mut bytes = [0; 4100];
        let mut count = 0;
        for byte in file.take(bytes.len()) {
            if byte == ARGUMENTS_END {
                break;
            }
            bytes[count] = byte;
            count += 1;
        }
        words.add(text::LossyUtf8(&bytes[..count]));
    }

    fn begin(options: &TestOptions<'_>) {
        let json = options.wants_records();
        notify_runner(&format_args!(r#"{{"harness":1,"json":{json}}}"#));
    }

    fn write(text: &str) {
        for byte in text.bytes() {
            // Replace the marker byte, so that a test's output cannot be mistaken for a control
            // message.
            devices::send(if byte == CONTROL_MARKER { b'?' } else { byte });
        }
    }

    fn write_error(text: &str) {
        Self::write(text);
    }

    fn record(record: &dyn Display) {
        match devices::debugcon() {
            Some(send) => text::for_each_piece(format_args!("{record}\n"), |piece| {
                for byte in piece.bytes() {
                    send(byte);
                }
            }),
            None => notify_runner(record),
        }
    }

    fn stopwatch() -> impl Fn() -> Duration {
        let start = counter::now();
        move || {
            let ticks = u128::from(counter::since(start));
            let hertz = u128::from(devices::counter_frequency());
            let nanoseconds = (ticks * 1_000_000_000).checked_div(hertz).unwrap_or(0);
            Duration::from_nanos(nanoseconds as u64)
        }
    }

    fn run(
        test: &'static TestCase,
        options: &TestOptions<'_>,
        report: &mut dyn FnMut(&TestOutcome, &dyn Display),
    ) {
        let path = JsonString(test.path);
        let timeout = options.timeout.as_millis();
        notify_runner(&format_args!(r#"{{"running":{path},"timeout":{timeout}}}"#));
        let start = counter::now();
        RUNNING.with(|running| *running = Some(RunningTest { test, start }));
        cpu::call_abortable(call_running_test, &SAVED_STACK);
        notify_runner(&r#"{"running":null}"#);
        if let Some(outcome) = OUTCOME.with(Option::take) {
            report(&outcome, &"");
        }
    }

    #[allow(unsafe_code)]
    fn abort_test(make_outcome: &dyn Fn(&TestCase) -> TestOutcome) {
        let Some(RunningTest { test, start }) = RUNNING.with(|running| *running) else {
            return;
        };
        // Call `make_outcome` before clearing `RUNNING`. It formats the test's panic message, which
        // runs the test's own `Display` code and may panic again. While `RUNNING` is still set,
        // that second panic fails only this test, instead of ending the whole run.
        let outcome = TestOutcome {
            cycles: counter::since(start),
            ..make_outcome(test)
        };
        RUNNING.with(|running| *running = None);
        OUTCOME.with(|slot| *slot = Some(outcome));
        // SAFETY: a test was running, so the `call_abortable` that stored this stack pointer has
        // not returned.
        unsafe { cpu::abort_call(SAVED_STACK.load(Ordering::Relaxed)) }
    }

    fn finish(verdict: RunVerdict) -> ! {
        match verdict {
            RunVerdict::Pass => send_control_message(&r#"{"verdict":"pass"}"#),
            RunVerdict::Fail => send_control_message(&r#"{"verdict":"fail"}"#),
        }
        loop {
            devices::stop(verdict);
        }
    }
}

impl FaultHandler for BareMetal {
    fn faulted(cause: &dyn Display, instruction: usize) -> ! {
        let message = format_args!("CPU fault at {instruction:#x}: {cause}");
        Self::abort_test(&|test| TestOutcome::failed(test.location, message));
        text::for_each_piece(
            format_args!("\nerror: outside any test, {message}\n"),
            Self::write_error,
        );
        Self::finish(RunVerdict::Fail)
    }
}

extern "C" fn call_running_test() {
    if let Some(running) = RUNNING.with(|running| *running) {
        (running.test.body)();
    }
    BareMetal::abort_test(&TestOutcome::returned);
}

fn notify_runner(object: &dyn Display) {
    if HAS_RUNNER.load(Ordering::Relaxed) {
        send_control_message(object);
    }
}

fn send_control_message(object: &dyn Display) {
    devices::send(CONTROL_MARKER);
    text::for_each_piece(format_args!("{object}\n"), BareMetal::write);
}

/// Defines the entry point and the panic handler for [`main!`](crate::harness::main) on this
/// platform.
#[doc(hidden)]
#[macro_export]
macro_rules! __harness_entry {
    ($main:ident, $panic_handler:item) => {
        $panic_handler

        #[allow(unsafe_code)]
        mod __sysinit_boot {
            $crate::__harness_boot_code!(super::$main);
        }
    };
}
