//! The timer that escalates from `SIGQUIT` to `SIGKILL` when a program must end.

use std::time::{Duration, Instant};

use crate::boot::TICK;

/// A countdown to the next step in ending a program. Time during which the launcher is stopped does
/// not count.
#[derive(Clone, Copy)]
pub struct KillTimer {
    pub step: KillEscalation,
    remaining: Duration,
    last_update: Instant,
}

/// What the relay does when a [`KillTimer`] expires.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum KillEscalation {
    /// `-timeout` has expired: send `SIGQUIT`, which makes many programs print their stacks.
    Quit,
    /// Send `SIGKILL`.
    Kill,
    /// The program has not ended after `SIGKILL`: stop waiting for it.
    GiveUp,
}

impl KillTimer {
    pub fn after(delay: Duration, step: KillEscalation) -> Self {
        Self {
            step,
            remaining: delay,
            last_update: Instant::now(),
        }
    }

    /// Returns the time until the timer expires. Call this at least once per [`TICK`]: a long gap
    /// between calls is taken to mean that this process was stopped, and is not counted.
    pub fn remaining(&mut self) -> Duration {
        let elapsed = self.last_update.elapsed();
        self.remaining =
            self.remaining
                .saturating_sub(if elapsed > 4 * TICK { TICK } else { elapsed });
        self.last_update = Instant::now();
        self.remaining
    }

    /// Continues the countdown after a suspension, without counting the time since the last call.
    pub fn resume(&mut self) {
        self.last_update = Instant::now();
    }
}
