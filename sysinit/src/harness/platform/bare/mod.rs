//! Bare metal under QEMU: all tests in one kernel, which reports over the serial port.
//!
//! `image-runner` passes the arguments as a file: `args`, each argument with a NUL after it, and
//! the byte 0xff.
//!
//! Among the text on the port are notes for that runner, each the byte 0x1e, a JSON object and a
//! newline:
//!
//! | Note | Meaning |
//! |---|---|
//! | `{"harness":1,"json":BOOL}` | The boot is over. With `json`, stdout is for the records |
//! | `{"running":PATH,"timeout":MS}` | A test starts, or with `null` has ended |
//! | `{"verdict":"pass"}` or `"fail"` | The end. Only this note is sent with no runner there |
//! | Any other | One of the records, where there is no debugcon |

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
use super::interface::{Arguments, Platform};
use crate::harness::boot::Boot;
use crate::harness::options::Options;
use crate::harness::outcome::{Outcome, Verdict};
use crate::harness::registry::Test;
use crate::harness::text::{self, Quoted};
use crate::spin_lock::SpinLock;
use fault::FaultHandler;

/// The byte that starts a note.
const NOTE: u8 = 0x1e;
const ARGUMENTS_START: &[u8] = b"args";
const ARGUMENTS_END: u8 = 0xff;

#[derive(Clone, Copy)]
struct Running {
    test: &'static Test,
    /// The counter at its start.
    start: u64,
}

static HAS_RUNNER: AtomicBool = AtomicBool::new(false);
static RUNNING: SpinLock<Option<Running>> = SpinLock::new(None);
/// The stack pointer to which the running test goes back.
static WAY_BACK: AtomicUsize = AtomicUsize::new(0);
static OUTCOME: SpinLock<Option<Outcome>> = SpinLock::new(None);

pub struct Bare;

impl Platform for Bare {
    fn boot(address: usize) -> Boot {
        cpu::catch_faults::<Self>();
        Boot {
            info: Some(address),
        }
    }

    #[cfg_attr(target_arch = "x86_64", allow(unused_variables))]
    fn enter(device_offset: usize, suite: &dyn Fn() -> Verdict) -> ! {
        #[cfg(not(target_arch = "x86_64"))]
        mmio::OFFSET.store(device_offset, Ordering::Relaxed);
        Self::finish(suite())
    }

    fn arguments(words: &mut Arguments) {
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
        // One character more than `words` holds, so that it notices when there are too many.
        let mut bytes = [0; 4100];
        let mut count = 0;
        for byte in file.take(bytes.len()) {
            if byte == ARGUMENTS_END {
                break;
            }
            bytes[count] = byte;
            count += 1;
        }
        words.add(text::Lossy(&bytes[..count]));
    }

    fn begin(options: &Options<'_>) {
        let json = options.wants_records();
        tell_runner(&format_args!(r#"{{"harness":1,"json":{json}}}"#));
    }

    fn write(text: &str) {
        for byte in text.bytes() {
            // No text may pass for a note.
            devices::send(if byte == NOTE { b'?' } else { byte });
        }
    }

    fn complain(text: &str) {
        Self::write(text);
    }

    fn record(record: &dyn Display) {
        match devices::debugcon() {
            Some(send) => text::pieces(format_args!("{record}\n"), |piece| {
                for byte in piece.bytes() {
                    send(byte);
                }
            }),
            None => tell_runner(record),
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
        test: &'static Test,
        options: &Options<'_>,
        report: &mut dyn FnMut(&Outcome, &dyn Display),
    ) {
        let path = Quoted(test.path);
        let timeout = options.timeout.as_millis();
        tell_runner(&format_args!(r#"{{"running":{path},"timeout":{timeout}}}"#));
        let start = counter::now();
        RUNNING.with(|running| *running = Some(Running { test, start }));
        cpu::call(call_running_test, &WAY_BACK);
        tell_runner(&r#"{"running":null}"#);
        if let Some(outcome) = OUTCOME.with(Option::take) {
            report(&outcome, &"");
        }
    }

    #[allow(unsafe_code)]
    fn leave_test(judge: &dyn Fn(&Test) -> Outcome) {
        let Some(Running { test, start }) = RUNNING.with(|running| *running) else {
            return;
        };
        // Formatting the message may itself panic, so the test counts as running until that is
        // done.
        let outcome = Outcome {
            cycles: counter::since(start),
            ..judge(test)
        };
        RUNNING.with(|running| *running = None);
        OUTCOME.with(|slot| *slot = Some(outcome));
        // SAFETY: a test was running, so the `call` that stored this pointer has not returned.
        unsafe { cpu::go_back(WAY_BACK.load(Ordering::Relaxed)) }
    }

    fn finish(verdict: Verdict) -> ! {
        match verdict {
            Verdict::Pass => note(&r#"{"verdict":"pass"}"#),
            Verdict::Fail => note(&r#"{"verdict":"fail"}"#),
        }
        loop {
            devices::stop(verdict);
        }
    }
}

impl FaultHandler for Bare {
    fn faulted(cause: &dyn Display, instruction: usize) -> ! {
        let message = format_args!("CPU fault at {instruction:#x}: {cause}");
        Self::leave_test(&|test| Outcome::failed(test.place, message));
        text::pieces(
            format_args!("\nerror: outside any test, {message}\n"),
            Self::complain,
        );
        Self::finish(Verdict::Fail)
    }
}

extern "C" fn call_running_test() {
    if let Some(running) = RUNNING.with(|running| *running) {
        (running.test.body)();
    }
    Bare::leave_test(&Outcome::returned);
}

fn tell_runner(object: &dyn Display) {
    if HAS_RUNNER.load(Ordering::Relaxed) {
        note(object);
    }
}

fn note(object: &dyn Display) {
    devices::send(NOTE);
    text::pieces(format_args!("{object}\n"), Bare::write);
}

/// The entry point and the panic handler of [`main!`](crate::harness::main).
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
