//! Keeping a restored QEMU on one CPU for its first moments, if the host has one to spare.
//!
//! Each page that the guest first writes is copied, and the host's kernel then interrupts every CPU
//! on which a thread of QEMU has run. Waking an idle CPU for each of a thousand pages can take as
//! long as the rest of a short run.

use std::time::{Duration, Instant};

use rustix::process::Pid;
use rustix::thread::{CpuSet, sched_getaffinity, sched_getcpu, sched_setaffinity};

use crate::error::Result;
use crate::host::{Process, entries_of, processor};

/// After this time or this many bytes on the channel, a second CPU helps more than it costs.
const BRIEF_TIME: Duration = Duration::from_millis(400);
const BRIEF_TRAFFIC: u64 = 3 << 20;

pub struct CpuPin {
    process: u32,
    allowed: CpuSet,
    since: Instant,
}

impl CpuPin {
    /// Calls `start` so that the process which it starts stays on this thread's CPU.
    pub fn start(start: impl FnOnce() -> Result<Process>) -> (Result<Process>, Option<Self>) {
        let allowed = match sched_getaffinity(None) {
            Ok(allowed) if processor::runnable() <= allowed.count() => allowed,
            _ => return (start(), None),
        };
        let mut one = CpuSet::new();
        one.set(sched_getcpu());
        let _ = sched_setaffinity(None, &one);
        let started = start();
        let _ = sched_setaffinity(None, &allowed);
        let pinned = started.as_ref().ok().map(|process| Self {
            process: process.id(),
            allowed,
            since: Instant::now(),
        });
        (started, pinned)
    }

    /// Whether its first moments are over, after this many bytes on the channel.
    pub fn is_due(&self, traffic: u64) -> bool {
        self.since.elapsed() > BRIEF_TIME || traffic > BRIEF_TRAFFIC
    }

    /// Frees the process.
    pub fn release(self) {
        let pid = self.process;
        // The second pass finds a thread that was born during the first.
        for _ in 0..2 {
            for thread in entries_of(format!("/proc/{pid}/task").as_ref()) {
                if let Ok(id) = thread.file_name().to_string_lossy().parse()
                    && let Some(id) = Pid::from_raw(id)
                {
                    let _ = sched_setaffinity(Some(id), &self.allowed);
                }
            }
        }
    }
}
