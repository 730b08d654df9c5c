//! A spin lock for process-wide state, since `no_std` has no mutex.

use core::cell::UnsafeCell;
use core::sync::atomic::{AtomicBool, Ordering};

/// A value behind a spin lock. The lock is held for only a few instructions, and never while user
/// code runs.
pub struct SpinLock<T> {
    is_locked: AtomicBool,
    value: UnsafeCell<T>,
}

// SAFETY: the lock gives the value to one thread at a time.
unsafe impl<T: Send> Sync for SpinLock<T> {}

impl<T> SpinLock<T> {
    pub const fn new(value: T) -> Self {
        Self {
            is_locked: AtomicBool::new(false),
            value: UnsafeCell::new(value),
        }
    }

    pub fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        lock(&self.is_locked);
        // SAFETY: the lock is held, so this is the only reference.
        let result = work(unsafe { &mut *self.value.get() });
        self.is_locked.store(false, Ordering::Release);
        result
    }
}

#[inline(never)]
fn lock(is_locked: &AtomicBool) {
    while is_locked.swap(true, Ordering::Acquire) {
        core::hint::spin_loop();
    }
}
