//! The signals of this process that a run forwards to its program.

use std::collections::BTreeMap;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

use libc::{
    SIGALRM, SIGCONT, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP, SIGUSR1, SIGUSR2, SIGWINCH,
};

use super::group_signals::{GroupSignalDetector, SignalSet};
use super::signal_handler::{self, SignalCount, SignalListener};

/// The signals with which a user or a supervisor asks a process to exit.
pub const TERMINATION_SIGNALS: [i32; 4] = [SIGHUP, SIGINT, SIGQUIT, SIGTERM];
/// The other signals that every run listens for.
const OTHER_SIGNALS: [i32; 5] = [SIGUSR1, SIGUSR2, SIGALRM, SIGWINCH, SIGCONT];
/// Repeats of a signal within this time count as one. `timeout(1)`, for example, signals its child
/// and then its whole process group.
const COALESCING_TIME: Duration = Duration::from_millis(30);

/// Detects whether this process has received one of the [`TERMINATION_SIGNALS`] since a given
/// moment. It installs no handler itself, so it sees only signals that arrive while a run is
/// listening.
pub struct TerminationDetector([SignalCount; 4]);

impl TerminationDetector {
    pub fn start() -> Self {
        Self(TERMINATION_SIGNALS.map(SignalCount::of))
    }

    /// Returns whether a termination signal has arrived since [`Self::start`].
    pub fn is_triggered(&self) -> bool {
        self.0 != TERMINATION_SIGNALS.map(SignalCount::of)
    }
}

/// A signal that this process has received.
pub struct ReceivedSignal {
    pub signal: i32,
    /// Whether the signal was sent to the whole process group, and not to this process alone.
    pub is_for_group: bool,
}

/// Collects the signals that the launcher receives and must forward to the program in the guest.
/// Dropping this value restores the signals' earlier dispositions.
pub struct ForwardedSignals {
    listener: SignalListener,
    group_detector: Option<GroupSignalDetector>,
}

impl ForwardedSignals {
    /// Starts listening for signals. `SIGTSTP` (Ctrl-Z) is included only if `job_control` is true.
    pub fn listen(job_control: bool) -> io::Result<Self> {
        let mut signals = [&TERMINATION_SIGNALS[..], &OTHER_SIGNALS].concat();
        if job_control {
            signals.push(SIGTSTP);
        }
        Ok(Self {
            listener: SignalListener::new(&signals)?,
            group_detector: None,
        })
    }

    /// Starts detecting the signals that other processes send to the whole process group. Until
    /// then, only the terminal's signals are known to be for the group.
    pub fn watch_group(&mut self) {
        self.group_detector = GroupSignalDetector::start();
    }

    /// Returns a descriptor that becomes readable when a signal may have arrived.
    pub fn descriptor(&self) -> BorrowedFd<'_> {
        self.listener.as_fd()
    }

    /// Returns the signals that have arrived since the last call.
    pub fn take(&mut self) -> Vec<ReceivedSignal> {
        // For each signal, whether the kernel sent it, as it does for a terminal's keys.
        let mut pending: BTreeMap<i32, bool> = self.listener.take().into_iter().collect();
        let mut sent_to_group = SignalSet::default();
        if let Some(detector) = self
            .group_detector
            .take_if(|_| pending.keys().any(|&signal| signal != SIGWINCH))
        {
            std::thread::sleep(COALESCING_TIME);
            // The detector is a helper process whose pending signals cannot be cleared. So start a
            // new detector for later signals before reading this one.
            self.watch_group();
            sent_to_group = detector.received();
            for (signal, is_from_kernel) in self.listener.take() {
                *pending.entry(signal).or_default() |= is_from_kernel;
            }
        }
        if signal_handler::is_continued() {
            pending.remove(&SIGTSTP);
        }
        let received = |(signal, is_from_kernel): (i32, bool)| ReceivedSignal {
            signal,
            is_for_group: sent_to_group.contains(signal) || (is_from_kernel && signal != SIGALRM),
        };
        pending.into_iter().map(received).collect()
    }
}

/// Stops this process as `SIGTSTP` does by default, unless a `SIGCONT` has cancelled that signal.
///
/// Returns whether a `SIGCONT` has arrived. The result is false in an orphaned process group, where
/// the kernel discards `SIGTSTP` and this process never stops.
pub fn stop_this_process() -> bool {
    signal_handler::stop_unless_continued();
    if !signal_handler::is_continued() {
        // The handler for `SIGCONT` may run on another thread, so give it a moment to record the
        // signal.
        std::thread::sleep(COALESCING_TIME);
    }
    signal_handler::is_continued()
}
