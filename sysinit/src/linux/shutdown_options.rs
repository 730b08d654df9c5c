//! Options that control what an init does after its last step.

use core::sync::atomic::{AtomicBool, AtomicU8, Ordering};

// The options are atomics rather than values behind a lock, to keep inits small. If an init never
// sets an option, the compiler sees that the atomic is constant, and drops the code for the
// non-default values. A lock would hide that from the compiler.
static ENDING: AtomicU8 = AtomicU8::new(Ending::PowerOff as u8);
static OMITS_EXIT_LINE: AtomicBool = AtomicBool::new(false);
static LOGS_FAILURES: AtomicBool = AtomicBool::new(false);

/// What [`run`](crate::run) does after the last step and the clean-ups. Select one with
/// [`end_with`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ending {
    /// Power the machine off. This is the default.
    PowerOff,
    /// Reboot the machine. On amd64, a reboot is also how a guest makes Firecracker exit.
    Reboot,
    /// Halt the machine, and leave the power on.
    Halt,
    /// Exit with the init's status, and do not print the `VIRTRUN_EXIT_CODE` line. This is meant
    /// for PID 1 of a container. If [PID 1 of a machine](crate::system::is_init_of_machine) exits,
    /// the kernel panics.
    Exit,
}

/// Selects how [`run`](crate::run) ends, whether the steps succeed or fail. Call this function
/// before `run`, or in a step. The last call wins.
pub fn end_with(ending: Ending) {
    ENDING.store(ending as u8, Ordering::Relaxed);
}

/// Stops [`run`](crate::run) from printing the line `VIRTRUN_EXIT_CODE: N`. Error messages are
/// still printed. `launcher -standalone` reads the status from that line, so do not omit it there.
pub fn omit_exit_line() {
    OMITS_EXIT_LINE.store(true, Ordering::Relaxed);
}

/// Makes [`run`](crate::run) write the error message of a failed step to the
/// [kernel log](crate::kmsg) as well as to stderr, provided that `/dev` is mounted by then.
pub fn log_failures() {
    LOGS_FAILURES.store(true, Ordering::Relaxed);
}

#[inline(always)]
pub fn ends_with(ending: Ending) -> bool {
    ENDING.load(Ordering::Relaxed) == ending as u8
}

#[inline(always)]
pub fn omits_exit_line() -> bool {
    OMITS_EXIT_LINE.load(Ordering::Relaxed)
}

#[inline(always)]
pub fn logs_failures() -> bool {
    LOGS_FAILURES.load(Ordering::Relaxed)
}
