//! Telling a guest that has stopped from one that is only slow.

use std::time::{Duration, Instant};

use crate::error::{Context, Result};
use crate::host::processor;
use crate::machine::Machine;
use crate::settings::units;

/// How often the host looks, when nothing happens.
pub const TICK: Duration = Duration::from_millis(250);

const HURRIED_DEADLINE: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub struct Watchdog {
    /// `None` while a debugger may hold the guest.
    pub deadline: Option<Duration>,
    silence: Duration,
    last_look: Instant,
}

impl Watchdog {
    pub fn new(machine: &Machine) -> Result<Self> {
        let deadline = units::deadline().context("use", "LAUNCHER_DEADLINE")?;
        let deadline = deadline.filter(|_| machine.gdb.is_none());
        Ok(Self {
            deadline,
            silence: Duration::ZERO,
            last_look: Instant::now(),
        })
    }

    /// The user has asked for the end, and should not wait long for a guest that has stopped.
    pub fn shorten_deadline(&mut self) {
        self.deadline = self.deadline.map(|deadline| deadline.min(HURRIED_DEADLINE));
    }

    pub fn reset(&mut self) {
        self.silence = Duration::ZERO;
        self.last_look = Instant::now();
    }

    /// How long the guest has been silent. Time in which it could not have run does not count.
    pub fn silence(&mut self) -> Duration {
        let passed = self.last_look.elapsed();
        if passed >= TICK {
            // A long gap means that this process was stopped, or the host asleep.
            self.silence += passed.min(4 * TICK) / overload();
            self.last_look = Instant::now();
        }
        self.silence
    }

    pub fn has_expired(&mut self) -> bool {
        let silence = self.silence();
        self.deadline.is_some_and(|deadline| silence > deadline)
    }
}

/// How many processes want each of the host's CPUs just now, from 1 to 10.
fn overload() -> u32 {
    let others = processor::runnable().saturating_sub(1);
    (others / processor::cores() as u32).clamp(1, 10)
}
