//! The time limit of a single test in the guest. The limit is set when the guest's test harness
//! announces a test on the serial port, and the loop that supervises QEMU checks it.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// The deadline of the test that the guest is running. Clones share one deadline.
#[derive(Clone, Default)]
pub struct TestDeadline(Arc<Mutex<Option<Instant>>>);

impl TestDeadline {
    /// Sets the deadline to `limit` from now. A limit of zero removes the deadline.
    pub fn set(&self, limit: Duration) {
        *self.deadline() = if limit.is_zero() {
            None
        } else {
            Instant::now().checked_add(limit)
        };
    }

    pub fn has_expired(&self) -> bool {
        self.deadline().is_some_and(|time| Instant::now() > time)
    }

    fn deadline(&self) -> MutexGuard<'_, Option<Instant>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
