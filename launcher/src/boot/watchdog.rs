//! Distinguishing a guest that has hung from one that is only slow.

use std::time::{Duration, Instant};

use crate::error::{Context, Result};
use crate::host::processor;
use crate::machine::Machine;
use crate::settings::units;

/// The longest that the launcher waits for an event before it checks on the guest.
pub const TICK: Duration = Duration::from_millis(250);

/// How long a guest may stay silent before it counts as hung, once the user has asked to end the
/// run.
const SHORT_DEADLINE: Duration = Duration::from_secs(5);

/// Measures how long a guest has been silent, and compares that with a deadline.
#[derive(Clone)]
pub struct Watchdog {
    /// The longest allowed silence. `None` means no limit, as with `-gdb`, where a debugger may
    /// pause the guest.
    pub deadline: Option<Duration>,
    silence: Duration,
    /// When `silence` was last brought up to date.
    last_update: Instant,
}

impl Watchdog {
    pub fn new(machine: &Machine) -> Result<Self> {
        let deadline = units::deadline().context("use", "LAUNCHER_DEADLINE")?;
        let deadline = deadline.filter(|_| machine.gdb.is_none());
        Ok(Self {
            deadline,
            silence: Duration::ZERO,
            last_update: Instant::now(),
        })
    }

    /// Shortens the deadline. A user who has asked to end the run should not wait long for a guest
    /// that has hung.
    pub fn shorten_deadline(&mut self) {
        self.deadline = self.deadline.map(|deadline| deadline.min(SHORT_DEADLINE));
    }

    /// Records that the guest has shown a sign of life.
    pub fn reset(&mut self) {
        self.silence = Duration::ZERO;
        self.last_update = Instant::now();
    }

    /// Returns how long the guest has been silent. Time in which the guest could not have run does
    /// not count.
    pub fn silence(&mut self) -> Duration {
        let passed = self.last_update.elapsed();
        if passed >= TICK {
            // Cap the time that is added, because a long gap between two checks means that this
            // process was stopped or the host was suspended. Also divide by the host's load, since
            // a guest gets less CPU time on a busy host.
            self.silence += passed.min(4 * TICK) / overload();
            self.last_update = Instant::now();
        }
        self.silence
    }

    pub fn has_expired(&mut self) -> bool {
        let silence = self.silence();
        self.deadline.is_some_and(|deadline| silence > deadline)
    }
}

/// Returns how overloaded the host is: the number of runnable threads per CPU, limited to the range
/// 1 to 10.
fn overload() -> u32 {
    let others = processor::runnable().saturating_sub(1);
    (others / processor::cores() as u32).clamp(1, 10)
}
