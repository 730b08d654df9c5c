//! Pinning a restored QEMU to one CPU at the start of a run, if the host has an idle CPU.
//!
//! The first write to each page of the guest's memory copies that page, and the host's kernel then
//! sends a TLB flush interrupt to every CPU on which a thread of QEMU has run. Waking an idle CPU
//! for each of a thousand pages can take as long as the rest of a short run.

use std::time::{Duration, Instant};

use rustix::process::Pid;
use rustix::thread::{CpuSet, sched_getaffinity, sched_getcpu, sched_setaffinity};

use crate::error::Result;
use crate::host::{Process, entries_of, processor};

/// After this time, a second CPU helps QEMU more than it costs.
const MAX_PINNED_TIME: Duration = Duration::from_millis(400);
/// After this many bytes on the channel, a second CPU helps QEMU more than it costs.
const MAX_PINNED_TRAFFIC: u64 = 3 << 20;

/// A process that is temporarily restricted to one CPU.
pub struct CpuPin {
    process: u32,
    /// The CPU affinity to restore when the process is released.
    allowed: CpuSet,
    since: Instant,
}

impl CpuPin {
    /// Calls `start`, and makes the process that it starts inherit an affinity for this thread's
    /// current CPU only. Returns no pin if all of the host's CPUs are busy.
    pub fn start(start: impl FnOnce() -> Result<Process>) -> (Result<Process>, Option<Self>) {
        let allowed = match sched_getaffinity(None) {
            Ok(allowed) if processor::runnable() <= allowed.count() => allowed,
            _ => return (start(), None),
        };
        let mut current_cpu = CpuSet::new();
        current_cpu.set(sched_getcpu());
        let _ = sched_setaffinity(None, &current_cpu);
        let started = start();
        let _ = sched_setaffinity(None, &allowed);
        let pinned = started.as_ref().ok().map(|process| Self {
            process: process.id(),
            allowed,
            since: Instant::now(),
        });
        (started, pinned)
    }

    /// Returns whether it is time to release the process. `traffic` is the number of bytes that
    /// have passed over the channel.
    pub fn is_due(&self, traffic: u64) -> bool {
        self.since.elapsed() > MAX_PINNED_TIME || traffic > MAX_PINNED_TRAFFIC
    }

    /// Restores the original CPU affinity for every thread of the process.
    pub fn release(self) {
        let pid = self.process;
        // The second pass finds any thread that was created during the first pass.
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
