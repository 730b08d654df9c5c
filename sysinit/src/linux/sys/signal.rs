//! The system calls for signals. An init blocks signals and waits for them; only crash signals get
//! a handler.

use linux_raw_sys::general as linux;
use linux_raw_sys::general::{SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGPIPE, SIGSEGV, SIGTRAP};
use rustix::fd::{FromRawFd, OwnedFd};
use rustix::io::Result;

use super::arch;
use super::call::call;
use super::memory::reserve;

/// The `pid` that makes [`send`] signal every process except PID 1 and the caller.
pub const ALL_PROCESSES: i32 = -1;

/// The signals that report a crash. They are never blocked, because a process that faults while the
/// signal is blocked is killed without running its handler.
const CRASH_SIGNALS: &[u32] = &[SIGILL, SIGTRAP, SIGABRT, SIGBUS, SIGFPE, SIGSEGV];

/// A set of signals, in the layout of the kernel's `sigset_t`.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct KernelSigSet(u64);

impl KernelSigSet {
    pub const EMPTY: Self = Self(0);
    pub const ALL_BUT_CRASHES: Self = {
        let mut crashes = Self::EMPTY;
        let mut left = CRASH_SIGNALS;
        while let [signal, rest @ ..] = left {
            crashes = crashes.with(*signal);
            left = rest;
        }
        Self(!crashes.0)
    };

    pub const fn of(signal: u32) -> Self {
        Self::EMPTY.with(signal)
    }

    pub const fn with(self, signal: u32) -> Self {
        Self(self.0 | 1 << (signal - 1))
    }

    const fn contains(self, signal: u32) -> bool {
        self.0 & Self::of(signal).0 != 0
    }
}

/// The size of a signal set, which every system call that takes a set must also be given.
const SET_SIZE: usize = size_of::<KernelSigSet>();

/// Blocks exactly the signals in `set`, and returns the previous signal mask.
pub fn set_mask(set: KernelSigSet) -> KernelSigSet {
    change_mask(linux::SIG_SETMASK, set)
}

/// Adds `set` to the blocked signals, and returns the previous signal mask.
pub fn add_to_mask(set: KernelSigSet) -> KernelSigSet {
    change_mask(linux::SIG_BLOCK, set)
}

fn change_mask(how: u32, set: KernelSigSet) -> KernelSigSet {
    let mut before = KernelSigSet::EMPTY;
    let arguments = [
        how as usize,
        &raw const set as usize,
        &raw mut before as usize,
        SET_SIZE,
    ];
    // SAFETY: the kernel reads the signal set `set`, and writes the signal set `before`.
    let _ = unsafe { call(linux::__NR_rt_sigprocmask, arguments) };
    before
}

/// Creates a signalfd, from which the blocked signals in `set` can be [read].
pub fn signalfd(set: KernelSigSet) -> Result<OwnedFd> {
    const NEW_DESCRIPTOR: isize = -1;
    let arguments = [
        NEW_DESCRIPTOR as usize,
        &raw const set as usize,
        SET_SIZE,
        linux::O_CLOEXEC as usize,
    ];
    // SAFETY: the kernel reads one signal set.
    let fd = unsafe { call(linux::__NR_signalfd4, arguments) }?;
    // SAFETY: the descriptor is new, so nothing else owns it.
    Ok(unsafe { OwnedFd::from_raw_fd(fd as i32) })
}

/// Reads one pending signal from a [`signalfd`], and returns its number.
pub fn read(signalfd: &OwnedFd) -> Result<u32> {
    // A `signalfd_siginfo` is 128 bytes long. Its first byte is the low byte of the signal number.
    let mut info = [0; 128];
    rustix::io::read(signalfd, &mut info[..])?;
    Ok(info[0].into())
}

/// Waits for one of the blocked signals in `set`, and returns its number.
pub fn wait_for(set: KernelSigSet) -> Result<u32> {
    let arguments = [&raw const set as usize, 0, 0, SET_SIZE];
    // SAFETY: the kernel reads one signal set. The `siginfo` and timeout pointers are null.
    let signal = unsafe { call(linux::__NR_rt_sigtimedwait, arguments) }?;
    Ok(signal as u32)
}

/// Sends `signal` to the process `pid`, to the process group `-pid`, or to [`ALL_PROCESSES`].
pub fn send(pid: i32, signal: u32) -> Result<()> {
    // SAFETY: `kill` takes two integers, and touches no memory.
    unsafe { call(linux::__NR_kill, [pid as usize, signal as usize, 0, 0]) }?;
    Ok(())
}

/// Restores the signal state that a new program expects: nothing blocked, and `SIGPIPE` not
/// ignored. Call this just before `execve`.
pub fn reset() {
    // `execve` resets handlers, but an ignored signal stays ignored, and Rust's `std` ignores
    // `SIGPIPE`.
    set_action(SIGPIPE, &SigAction::default());
    set_mask(KernelSigSet::EMPTY);
}

/// The value of `sa_handler` for an ignored signal. The default action is 0.
const SIG_IGN: usize = 1;

/// Returns the signals that this process ignores.
pub fn ignored() -> KernelSigSet {
    let ignored = (1..=u64::BITS).filter(|&signal| is_ignored(signal));
    ignored.fold(KernelSigSet::EMPTY, KernelSigSet::with)
}

/// Ignores the signals in `set`, and gives every other signal its default action.
pub fn set_ignored(set: KernelSigSet) {
    for signal in 1..=u64::BITS {
        let action = SigAction {
            handler: if set.contains(signal) { SIG_IGN } else { 0 },
            ..SigAction::default()
        };
        set_action(signal, &action);
    }
}

/// Gives `signal` its default action if it is ignored. A handler stays in place.
pub fn stop_ignoring(signal: u32) {
    if is_ignored(signal) {
        set_action(signal, &SigAction::default());
    }
}

fn is_ignored(signal: u32) -> bool {
    let mut action = SigAction::default();
    let arguments = [signal as usize, 0, &raw mut action as usize, SET_SIZE];
    // SAFETY: the kernel writes one `sigaction`, and changes nothing.
    let _ = unsafe { call(linux::__NR_rt_sigaction, arguments) };
    action.handler == SIG_IGN
}

/// Installs `handler` for the crash signals. The handler runs on an alternate stack, so that it
/// also catches a stack overflow.
pub fn on_crash(handler: extern "C" fn(i32) -> !) {
    const STACK_SIZE: usize = 256 << 10;
    if let Ok(stack) = reserve(STACK_SIZE) {
        set_handler_stack(stack);
    }
    let action = SigAction {
        handler: handler as usize,
        flags: (linux::SA_ONSTACK | linux::SA_NODEFER | arch::SIGNAL_FLAGS).into(),
        ..SigAction::default()
    };
    for &signal in CRASH_SIGNALS {
        set_action(signal, &action);
    }
}

/// The kernel's `sigaction`.
#[derive(Default)]
#[repr(C)]
struct SigAction {
    /// The address of the signal handler, [`SIG_IGN`], or 0 for the default action.
    handler: usize,
    flags: u64,
    /// The restorer (on the architectures that have one) and the signal mask. Both stay zero.
    restorer_and_mask: [usize; 2],
}

fn set_action(signal: u32, action: &SigAction) {
    let action: *const SigAction = action;
    let arguments = [signal as usize, action as usize, 0, SET_SIZE];
    // SAFETY: the kernel reads one `sigaction`. The handler never returns, so it needs no restorer.
    let _ = unsafe { call(linux::__NR_rt_sigaction, arguments) };
}

fn set_handler_stack(memory: &'static mut [u8]) {
    let stack = linux::stack_t {
        ss_sp: memory.as_mut_ptr().cast(),
        ss_flags: 0,
        ss_size: memory.len() as u64,
    };
    let arguments = [&raw const stack as usize, 0, 0, 0];
    // SAFETY: the kernel reads one `stack_t`, whose memory is never used for anything else.
    let _ = unsafe { call(linux::__NR_sigaltstack, arguments) };
}
