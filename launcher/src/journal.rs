//! What a run has to say while it goes, and what it has found out about itself.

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
    /// Something that the user should know: a fatal signal, a kernel warning, a broken KVM. It may
    /// have several lines.
    Notice(&'a str),
    /// Slow work is under way, such as a download.
    Progress(&'a str),
    /// The slow work is over.
    ProgressEnded,
    /// A decision, and the reason for it.
    Detail(&'a str),
    /// A line of the kernel's console.
    Console(&'a str),
    /// A stage of the run has ended, after this time.
    Stage(&'static str, Duration),
}

pub type Listener = Arc<dyn Fn(Event<'_>) + Send + Sync>;

/// What is known about a run so far.
#[derive(Clone, Debug, Default)]
pub struct Facts {
    pub arch: Option<Arch>,
    pub release: Option<String>,
    pub kvm: Option<bool>,
    /// Why KVM did not serve.
    pub emulation_reason: Option<String>,
    pub warm: Option<bool>,
    /// Whether the guest was waiting for this run.
    pub standby: bool,
    /// The file that tells of a failed restore.
    pub evidence: Option<PathBuf>,
    /// Why no snapshot served.
    pub cold_reason: Option<String>,
    /// Whether any byte of stdin was sent to the guest.
    pub has_forwarded_stdin: bool,
    pub warnings: Vec<KernelWarning>,
    pub stages: Vec<Stage>,
}

#[derive(Clone, Copy, Debug)]
pub struct Stage {
    pub name: &'static str,
    pub time: Duration,
}

impl Facts {
    /// The time of all stages that have ended.
    pub fn total_time(&self) -> Duration {
        self.stages.iter().map(|stage| stage.time).sum()
    }
}

#[derive(Clone)]
pub struct Journal {
    listener: Option<Listener>,
    start: Instant,
    facts: Arc<Mutex<Facts>>,
}

impl Journal {
    pub fn new(listener: Option<Listener>) -> Self {
        Self {
            listener,
            start: Instant::now(),
            facts: Arc::default(),
        }
    }

    /// Returns a journal of the same run, with the same facts, whose events go to `listener`.
    pub fn with_listener(&self, listener: Listener) -> Self {
        Self {
            listener: Some(listener),
            ..self.clone()
        }
    }

    pub fn tell(&self, event: Event<'_>) {
        if let Some(listener) = &self.listener {
            listener(event);
        }
    }

    pub fn notice(&self, text: impl Display) {
        self.tell(Event::Notice(&text.to_string()));
    }

    pub fn detail(&self, text: impl Display) {
        self.tell(Event::Detail(&text.to_string()));
    }

    /// Shows `text` as progress while `work` runs.
    pub fn during<T>(&self, text: impl Display, work: impl FnOnce() -> T) -> T {
        self.tell(Event::Progress(&text.to_string()));
        let result = work();
        self.tell(Event::ProgressEnded);
        result
    }

    /// Ends a stage, which began when the last one ended.
    pub fn stage(&self, name: &'static str) {
        let mut facts = self.facts();
        let time = self.start.elapsed().saturating_sub(facts.total_time());
        facts.stages.push(Stage { name, time });
        drop(facts);
        self.tell(Event::Stage(name, time));
    }

    pub fn facts(&self) -> MutexGuard<'_, Facts> {
        lock(&self.facts)
    }
}

/// Locks data that stays meaningful if another thread panicked with it.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
