//! Pinning QEMU to one host CPU for the first moments after it has restored a snapshot, if the host
//! has an idle CPU.
//!
//! A restored guest's memory is mapped copy-on-write. So the first write to each page copies that
//! page, and the host's kernel then sends a TLB flush interrupt to every CPU on which a thread of
//! QEMU has run. Waking an idle CPU for each of a thousand pages can take as long as the rest of a
//! short run. Pinning avoids those interrupts.

use std::time::{Duration, Instant};

use rustix::process::Pid;
use rustix::thread::{CpuSet, sched_getaffinity, sched_getcpu, sched_setaffinity};

use crate::error::Result;
use crate::host::{Process, entries_of, processor};

/// The longest time for which QEMU stays pinned to one host CPU. Pinning avoids TLB flushes between
/// CPUs, but a longer run gains more from a second CPU than it loses to those flushes.
const MAX_PINNED_TIME: Duration = Duration::from_millis(400);
/// QEMU stops being pinned to one host CPU once the launcher and the guest have exchanged this many
/// bytes. A larger transfer gains more from a second CPU than it loses to TLB flushes between the
/// CPUs.
const MAX_PINNED_TRAFFIC: u64 = 3 << 20;

/// A temporary restriction of one process to a single CPU, with the affinity to restore afterwards.
pub struct CpuPin {
    process: u32,
    /// The CPU affinity to restore when the process is released.
    allowed: CpuSet,
    since: Instant,
}

impl CpuPin {
    /// Calls `start` to spawn a process, and pins that process to the CPU on which this thread is
    /// running. If all of the host's CPUs are busy, the process is not pinned, and the returned pin
    /// is `None`.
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

    /// Returns whether it is time to unpin the process. `traffic` is the number of bytes that the
    /// launcher and the guest have exchanged.
    pub fn is_due(&self, traffic: u64) -> bool {
        self.since.elapsed() > MAX_PINNED_TIME || traffic > MAX_PINNED_TRAFFIC
    }

    /// Restores the original CPU affinity for every thread of the process.
    pub fn release(self) {
        let pid = self.process;
        // Go through the threads twice. A thread that is created during the first pass may still
        // inherit the pinned affinity, and the second pass catches it.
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
