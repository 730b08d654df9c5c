//! The events that a run reports while it proceeds, and the facts that it records about itself.

use std::fmt::Display;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crate::arch::Arch;
use crate::warning::KernelWarning;

/// Something that happened during a run. The library prints nothing itself.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// A message that the user should see, such as about a fatal signal, a kernel warning or a
    /// broken KVM. It may have several lines.
    Notice(&'a str),
    /// Slow work is under way, such as a download.
    Progress(&'a str),
    /// The work that [`Event::Progress`] reported has ended.
    ProgressEnded,
    /// A decision of the launcher, with its reason, as `-verbose` prints it.
    Detail(&'a str),
    /// A line of the kernel's console.
    Console(&'a str),
    /// A stage of the run, such as booting the guest, has ended. The fields are the stage's name
    /// and the time that it took.
    Stage(&'static str, Duration),
}

/// A callback that receives a run's events.
pub type EventListener = Arc<dyn Fn(Event<'_>) + Send + Sync>;

/// The facts about one run, such as its kernel and whether it used KVM. When the run ends, they are
/// returned to the caller and written to the `-report` file. A field is `None` until the run has
/// come far enough to know the value.
#[derive(Clone, Debug, Default)]
pub struct RunFacts {
    pub arch: Option<Arch>,
    /// The kernel's release, as `uname -r` prints it.
    pub release: Option<String>,
    /// Whether the guest runs under KVM.
    pub kvm: Option<bool>,
    /// Why the guest is emulated rather than run under KVM.
    pub emulation_reason: Option<String>,
    /// Whether the guest was restored from a snapshot.
    pub warm: Option<bool>,
    /// Whether the run took over a guest that an earlier run with `-standby` had started in
    /// advance.
    pub standby: bool,
    /// The file with the diagnostics of a failed snapshot restore.
    pub evidence: Option<PathBuf>,
    /// Why the guest was booted rather than restored from a snapshot.
    pub cold_reason: Option<String>,
    /// Whether any byte of stdin was sent to the guest.
    pub has_forwarded_stdin: bool,
    pub warnings: Vec<KernelWarning>,
    pub stages: Vec<StageTime>,
}

/// How long one stage of a run took.
#[derive(Clone, Copy, Debug)]
pub struct StageTime {
    pub name: &'static str,
    pub time: Duration,
}

impl RunFacts {
    /// Returns the total time of the stages that have ended.
    pub fn total_time(&self) -> Duration {
        self.stages.iter().map(|stage| stage.time).sum()
    }
}

/// The log of one run. It passes events to a listener, and collects the run's [`RunFacts`]. All
/// clones use the same listener and the same facts.
#[derive(Clone)]
pub struct Journal {
    listener: Option<EventListener>,
    start: Instant,
    facts: Arc<Mutex<RunFacts>>,
}

impl Journal {
    pub fn new(listener: Option<EventListener>) -> Self {
        Self {
            listener,
            start: Instant::now(),
            facts: Arc::default(),
        }
    }

    /// Returns a journal of the same run, with the same facts, whose events go to `listener`.
    pub fn with_listener(&self, listener: EventListener) -> Self {
        Self {
            listener: Some(listener),
            ..self.clone()
        }
    }

    /// Passes `event` to the listener, if there is one.
    pub fn emit(&self, event: Event<'_>) {
        if let Some(listener) = &self.listener {
            listener(event);
        }
    }

    pub fn notice(&self, text: impl Display) {
        self.emit(Event::Notice(&text.to_string()));
    }

    pub fn detail(&self, text: impl Display) {
        self.emit(Event::Detail(&text.to_string()));
    }

    /// Shows `text` as progress while `work` runs.
    pub fn with_progress<T>(&self, text: impl Display, work: impl FnOnce() -> T) -> T {
        self.emit(Event::Progress(&text.to_string()));
        let result = work();
        self.emit(Event::ProgressEnded);
        result
    }

    /// Records the end of the stage `name`, which began when the previous stage ended.
    pub fn stage(&self, name: &'static str) {
        let mut facts = self.facts();
        let time = self.start.elapsed().saturating_sub(facts.total_time());
        facts.stages.push(StageTime { name, time });
        drop(facts);
        self.emit(Event::Stage(name, time));
    }

    pub fn facts(&self) -> MutexGuard<'_, RunFacts> {
        lock(&self.facts)
    }
}

/// Locks `mutex`, ignoring poisoning. Use it for data that stays valid if another thread panics
/// while holding the lock.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
