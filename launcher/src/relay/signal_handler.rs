//! The process-wide signal handler, which is installed only while some run listens for signals.
//!
//! The handler counts each signal, wakes all listeners, and calls the handler that the process had
//! before. When the last listener of a signal is dropped, the previous disposition is restored. The
//! crate `signal-hook` is not used, because it never uninstalls its handler, and because the
//! program that embeds this library may be using that crate itself.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ffi::c_void;
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize};
use std::sync::{Mutex, OnceLock};

use libc::{SIG_DFL, SIG_IGN, SIGCONT, SIGTSTP, SIGWINCH, sighandler_t, siginfo_t};
use rustix::event::{EventfdFlags, Timespec, epoll};

use crate::journal::lock;

/// The size of the tables that are indexed by signal number. Real-time signals are not used.
const TABLE_SIZE: usize = 32;

/// A signal handler that is installed with `SA_SIGINFO`.
type InfoHandler = extern "C" fn(i32, *mut siginfo_t, *mut c_void);

/// The data that the signal handler keeps for one signal number. A signal handler must not take a
/// lock, so every field is atomic.
struct SignalState {
    sent_by_kernel: AtomicUsize,
    sent_by_process: AtomicUsize,
    listeners: AtomicUsize,
    /// The handler that was installed before ours, or null. The value is never freed, since a
    /// signal handler on another thread may be reading it.
    previous: AtomicPtr<PreviousHandler>,
}

/// A signal handler that the embedding program had installed before [`on_signal`] replaced it.
/// [`on_signal`] calls it for each signal.
#[derive(Clone, Copy, PartialEq, Eq)]
struct PreviousHandler {
    /// A function's address, `SIG_DFL` or `SIG_IGN`.
    address: sighandler_t,
    takes_siginfo: bool,
    /// The handler that was installed before the one at `address`. If the handler at `address`
    /// calls [`on_signal`] back, `on_signal` calls this older handler next. Otherwise the two would
    /// call each other for ever. See [`HandlerInstallation::pinned`].
    older: Option<&'static PreviousHandler>,
}

/// The record of installing our handler for one signal, from which the earlier disposition is
/// restored.
#[derive(Default)]
struct HandlerInstallation {
    /// The disposition that the signal had before our handler was installed.
    saved: Option<libc::sigaction>,
    /// The handler that ours originally replaced. It is set only if the program that embeds this
    /// library installed its own handler while ours was in place. That program's handler stays
    /// installed, and may keep calling ours, as `signal-hook` does. Our handler must forward those
    /// calls to the handler in this field.
    pinned: Option<&'static PreviousHandler>,
    /// Every [`PreviousHandler`] that was leaked for this signal. Later runs reuse an equal value,
    /// so that the leak does not grow with each run.
    leaked: Vec<&'static PreviousHandler>,
}

static STATES: [SignalState; TABLE_SIZE] = [const {
    SignalState {
        sent_by_kernel: AtomicUsize::new(0),
        sent_by_process: AtomicUsize::new(0),
        listeners: AtomicUsize::new(0),
        previous: AtomicPtr::new(std::ptr::null_mut()),
    }
}; TABLE_SIZE];
/// The installation record of each signal. This lock is held during every change of a signal's
/// disposition.
static INSTALLATIONS: Mutex<BTreeMap<i32, HandlerInstallation>> = Mutex::new(BTreeMap::new());
/// An eventfd that the handler writes to and nobody reads. Each listener watches it through an
/// edge-triggered epoll of its own, so one write wakes them all.
static WAKEUP: OnceLock<OwnedFd> = OnceLock::new();
/// Whether a `SIGCONT` has arrived since the last `SIGTSTP`.
static IS_CONTINUED: AtomicBool = AtomicBool::new(false);

thread_local! {
    /// For each signal, the number of calls of [`on_signal`] on this thread's stack.
    static NESTING: [Cell<u8>; TABLE_SIZE] = const { [const { Cell::new(0) }; TABLE_SIZE] };
}

/// How many times the handler has received one signal. Signals from the kernel and signals from
/// processes are counted separately.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct SignalCount {
    /// How often the kernel sent the signal, as it does for a terminal's keys such as Ctrl-C.
    by_kernel: usize,
    by_process: usize,
}

impl SignalCount {
    pub fn of(signal: i32) -> Self {
        let state = &STATES[signal as usize];
        Self {
            by_kernel: state.sent_by_kernel.load(SeqCst),
            by_process: state.sent_by_process.load(SeqCst),
        }
    }
}

/// Receives a set of signals, and suppresses their default actions, until it is dropped. Its
/// descriptor becomes readable when a signal may have arrived.
pub struct SignalListener {
    epoll: OwnedFd,
    /// For each signal that is listened for, its delivery count at the last call of [`Self::take`].
    counts: BTreeMap<i32, SignalCount>,
}

impl SignalListener {
    /// Listens for `signals`, except those that the process ignores, as it does under `nohup`.
    pub fn new(signals: &[i32]) -> io::Result<Self> {
        let mut installations = lock(&INSTALLATIONS);
        let eventfd = rustix::event::eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?;
        let epoll = epoll::create(epoll::CreateFlags::CLOEXEC)?;
        epoll::add(
            &epoll,
            WAKEUP.get_or_init(|| eventfd),
            epoll::EventData::new_u64(0),
            epoll::EventFlags::IN | epoll::EventFlags::ET,
        )?;
        let mut counts = BTreeMap::new();
        for &signal in signals {
            // Listen for `SIGWINCH` and `SIGCONT` even if they are ignored. Ignoring them is the
            // default behaviour, so it does not show that the user wants them suppressed.
            let is_always_wanted = [SIGWINCH, SIGCONT].contains(&signal);
            if is_always_wanted || disposition(signal).sa_sigaction != SIG_IGN {
                counts.insert(signal, SignalCount::of(signal));
                if STATES[signal as usize].listeners.fetch_add(1, SeqCst) == 0 {
                    installations.entry(signal).or_default().install(signal);
                }
            }
        }
        Ok(Self { epoll, counts })
    }

    /// Returns the signals that have arrived since the last call. The `bool` is true if the kernel
    /// generated the signal, rather than a process.
    pub fn take(&mut self) -> Vec<(i32, bool)> {
        let now = Timespec::default();
        let _ = epoll::wait(&self.epoll, &mut [MaybeUninit::uninit()][..], Some(&now));
        let mut arrived = Vec::new();
        for (&signal, count) in &mut self.counts {
            let old = std::mem::replace(count, SignalCount::of(signal));
            if *count != old {
                arrived.push((signal, count.by_kernel != old.by_kernel));
            }
        }
        arrived
    }
}

impl AsFd for SignalListener {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.epoll.as_fd()
    }
}

impl Drop for SignalListener {
    fn drop(&mut self) {
        let mut installations = lock(&INSTALLATIONS);
        for &signal in self.counts.keys() {
            if STATES[signal as usize].listeners.fetch_sub(1, SeqCst) == 1 {
                installations.entry(signal).or_default().restore(signal);
            }
        }
    }
}

impl HandlerInstallation {
    fn install(&mut self, signal: i32) {
        let current = disposition(signal);
        self.saved = Some(current);
        if is_our_handler(&current) {
            return;
        }
        let previous = self.leak(PreviousHandler {
            address: current.sa_sigaction,
            takes_siginfo: current.sa_flags & libc::SA_SIGINFO != 0,
            older: self.pinned,
        });
        STATES[signal as usize].set_previous(previous);
        let mut ours = default_disposition();
        ours.sa_sigaction = on_signal as InfoHandler as sighandler_t;
        ours.sa_flags = libc::SA_SIGINFO | libc::SA_RESTART | libc::SA_ONSTACK;
        set_disposition(signal, &ours);
    }

    fn restore(&mut self, signal: i32) {
        let state = &STATES[signal as usize];
        match self.saved.take() {
            Some(saved) if is_our_handler(&disposition(signal)) => {
                set_disposition(signal, &saved);
                if let Some(pinned) = self.pinned {
                    state.set_previous(pinned);
                }
            }
            // The embedding program has installed its own disposition during the run. Leave that in
            // place.
            _ => self.pinned = state.previous(),
        }
    }

    fn leak(&mut self, handler: PreviousHandler) -> &'static PreviousHandler {
        if let Some(known) = self.leaked.iter().find(|known| ***known == handler) {
            return known;
        }
        let leaked = Box::leak(Box::new(handler));
        self.leaked.push(leaked);
        leaked
    }
}

impl SignalState {
    fn previous(&self) -> Option<&'static PreviousHandler> {
        // SAFETY: only `set_previous` stores a pointer, and it takes a `&'static`.
        unsafe { self.previous.load(SeqCst).as_ref() }
    }

    fn set_previous(&self, handler: &'static PreviousHandler) {
        let pointer = std::ptr::from_ref(handler).cast_mut();
        self.previous.store(pointer, SeqCst);
    }
}

/// The signal handler. It may only do what `signal-safety(7)` allows.
extern "C" fn on_signal(signal: i32, info: *mut siginfo_t, context: *mut c_void) {
    let state = &STATES[signal as usize];
    let depth = NESTING.with(|nesting| {
        let depth = &nesting[signal as usize];
        depth.replace(depth.get().saturating_add(1))
    });
    if depth == 0 {
        // SAFETY: the kernel, or a handler that calls this one, passes null or a valid `siginfo_t`.
        let code = unsafe { info.as_ref() }.map(|info| info.si_code);
        record(signal, code == Some(libc::SI_KERNEL));
    }
    let mut previous = std::iter::successors(state.previous(), |handler| handler.older);
    match previous.nth(depth.into()) {
        Some(handler) if handler.address == SIG_DFL => run_default_action_if_unused(signal),
        Some(handler) if handler.address != SIG_IGN => handler.call(signal, info, context),
        _ => {}
    }
    NESTING.with(|nesting| nesting[signal as usize].set(depth));
}

/// Counts one delivery of `signal`, and wakes the listeners.
fn record(signal: i32, is_from_kernel: bool) {
    if [SIGTSTP, SIGCONT].contains(&signal) {
        IS_CONTINUED.store(signal == SIGCONT, SeqCst);
    }
    let state = &STATES[signal as usize];
    if is_from_kernel {
        state.sent_by_kernel.fetch_add(1, SeqCst);
    } else {
        state.sent_by_process.fetch_add(1, SeqCst);
    }
    if let Some(eventfd) = WAKEUP.get() {
        let _ = rustix::io::write(eventfd, &1u64.to_ne_bytes());
    }
}

/// Performs the default action for `signal` if no run is listening for it, since the signal would
/// otherwise be lost. Our handler can be installed without a listener: code that saves and restores
/// dispositions, such as `system(3)`, may put it back after the last run has ended.
fn run_default_action_if_unused(signal: i32) {
    if STATES[signal as usize].listeners.load(SeqCst) == 0 && is_our_handler(&disposition(signal)) {
        set_disposition(signal, &default_disposition());
        raise(signal);
    }
}

impl PreviousHandler {
    fn call(&self, signal: i32, info: *mut siginfo_t, context: *mut c_void) {
        let address = self.address as *const ();
        if self.takes_siginfo {
            // SAFETY: `sigaction` has reported a function of this type.
            let handler = unsafe { std::mem::transmute::<*const (), InfoHandler>(address) };
            handler(signal, info, context);
        } else {
            // SAFETY: without `SA_SIGINFO`, `sigaction` has reported a function of this type.
            let handler = unsafe { std::mem::transmute::<*const (), extern "C" fn(i32)>(address) };
            handler(signal);
        }
    }
}

/// Returns whether a `SIGCONT` has arrived since the last `SIGTSTP`, and so has cancelled it.
pub fn is_continued() -> bool {
    IS_CONTINUED.load(SeqCst)
}

/// Stops this process with the default action of `SIGTSTP`, unless [`is_continued`].
pub fn stop_unless_continued() {
    let _installations = lock(&INSTALLATIONS);
    if !is_continued() {
        let current = disposition(SIGTSTP);
        set_disposition(SIGTSTP, &default_disposition());
        raise(SIGTSTP);
        set_disposition(SIGTSTP, &current);
    }
}

fn is_our_handler(action: &libc::sigaction) -> bool {
    action.sa_sigaction == on_signal as InfoHandler as sighandler_t
}

fn default_disposition() -> libc::sigaction {
    // SAFETY: all zeros are a valid `sigaction`: `SIG_DFL`, with no flags and an empty mask.
    unsafe { std::mem::zeroed() }
}

fn disposition(signal: i32) -> libc::sigaction {
    let mut current = default_disposition();
    // SAFETY: the pointer is valid for writing, and a null action changes nothing.
    unsafe { libc::sigaction(signal, std::ptr::null(), &mut current) };
    current
}

fn set_disposition(signal: i32, action: &libc::sigaction) {
    // SAFETY: the action is the default, `on_signal`, or one that the process had installed itself.
    unsafe { libc::sigaction(signal, action, std::ptr::null_mut()) };
}

/// Sends `signal` to the calling thread.
fn raise(signal: i32) {
    // SAFETY: `raise` takes no pointer.
    unsafe { libc::raise(signal) };
}

#[cfg(test)]
mod tests {
    //! Dispositions belong to the whole process, so each test has a signal of its own.

    use libc::{SIGALRM, SIGPROF, SIGURG, SIGUSR1, SIGUSR2, SIGVTALRM};

    use super::*;

    static CALLS: [AtomicUsize; TABLE_SIZE] = [const { AtomicUsize::new(0) }; TABLE_SIZE];

    extern "C" fn count_call(signal: i32) {
        CALLS[signal as usize].fetch_add(1, SeqCst);
    }

    /// Raises `signal`, and returns how often that called [`count_call`].
    fn calls_for(signal: i32) -> usize {
        raise(signal);
        CALLS[signal as usize].swap(0, SeqCst)
    }

    fn install_own_handler(signal: i32) {
        let mut action = default_disposition();
        action.sa_sigaction = count_call as extern "C" fn(i32) as sighandler_t;
        action.sa_flags = libc::SA_NODEFER;
        set_disposition(signal, &action);
    }

    fn handler_and_flags(signal: i32) -> (sighandler_t, i32) {
        let action = disposition(signal);
        (action.sa_sigaction, action.sa_flags)
    }

    #[test]
    fn a_programs_handler_is_called_during_each_run_and_restored_after_it() {
        install_own_handler(SIGUSR1);
        let before = handler_and_flags(SIGUSR1);
        for _ in 0..2 {
            let mut listener = SignalListener::new(&[SIGUSR1]).unwrap();
            assert_eq!(listener.take(), []);
            assert_eq!(calls_for(SIGUSR1), 1);
            assert_eq!(listener.take(), [(SIGUSR1, false)]);
            drop(listener);
            assert_eq!(handler_and_flags(SIGUSR1), before);
            assert_eq!(calls_for(SIGUSR1), 1);
        }
    }

    #[test]
    fn overlapping_listeners_are_all_woken_and_the_last_restores_the_default() {
        let is_readable = |listener: &SignalListener| {
            let mut fds = [rustix::event::PollFd::new(
                listener,
                rustix::event::PollFlags::IN,
            )];
            rustix::event::poll(&mut fds, Some(&Timespec::default())) == Ok(1)
        };
        let mut listeners = Vec::from([(); 2].map(|()| SignalListener::new(&[SIGUSR2]).unwrap()));
        while !listeners.is_empty() {
            raise(SIGUSR2);
            for listener in &mut listeners {
                assert!(is_readable(listener));
                assert_eq!(listener.take(), [(SIGUSR2, false)]);
            }
            listeners.remove(0);
        }
        assert_eq!(disposition(SIGUSR2).sa_sigaction, SIG_DFL);
    }

    #[test]
    fn an_ignored_signal_stays_ignored_and_is_not_forwarded() {
        let mut ignore = default_disposition();
        ignore.sa_sigaction = SIG_IGN;
        set_disposition(SIGALRM, &ignore);
        let mut listener = SignalListener::new(&[SIGALRM]).unwrap();
        raise(SIGALRM);
        assert_eq!(listener.take(), []);
        drop(listener);
        assert_eq!(disposition(SIGALRM).sa_sigaction, SIG_IGN);
    }

    #[test]
    fn a_handler_that_signal_hook_chains_to_ours_during_a_run_keeps_working() {
        install_own_handler(SIGVTALRM);
        let first = SignalListener::new(&[SIGVTALRM]).unwrap();
        // SAFETY: the action only increments an atomic.
        unsafe { signal_hook::low_level::register(SIGVTALRM, || count_call(SIGVTALRM)) }.unwrap();
        drop(first);
        assert_eq!(calls_for(SIGVTALRM), 2);

        let mut second = SignalListener::new(&[SIGVTALRM]).unwrap();
        assert_eq!(calls_for(SIGVTALRM), 2);
        assert_eq!(second.take(), [(SIGVTALRM, false)]);
        drop(second);
        assert_eq!(calls_for(SIGVTALRM), 2);
    }

    #[test]
    fn a_handler_that_replaces_ours_during_a_run_stays() {
        let listener = SignalListener::new(&[SIGPROF]).unwrap();
        install_own_handler(SIGPROF);
        drop(listener);
        assert_eq!(calls_for(SIGPROF), 1);
    }

    #[test]
    fn our_handler_gives_way_to_the_default_if_it_is_put_back_after_the_run() {
        let listener = SignalListener::new(&[SIGURG]).unwrap();
        let ours = disposition(SIGURG);
        set_disposition(SIGURG, &default_disposition());
        drop(listener);
        set_disposition(SIGURG, &ours);
        raise(SIGURG);
        assert_eq!(disposition(SIGURG).sa_sigaction, SIG_DFL);
    }
}
