//! For unit tests: an allocator that notices when a forked child uses the heap.
//!
//! Between `fork` and `exec`, another thread of the parent may have held the allocator's lock at
//! the moment of the fork. The child would then deadlock, but so rarely that no test would see it.
//! So tests count the child's calls to the allocator instead.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering};

use rustix::process::{Pid, getpid};

thread_local! {
    /// The test process, and the counter for children that this thread forks. A child inherits the
    /// value, and the counter is in memory that it shares with the test.
    static WATCH: Cell<Option<(Pid, &'static AtomicUsize)>> = const { Cell::new(None) };
}

/// The system allocator, plus a count of its uses in watched children.
struct CountingAllocator;

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator;

// SAFETY: every call is passed on to the system allocator unchanged.
unsafe impl GlobalAlloc for CountingAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count_if_forked();
        // SAFETY: the caller's guarantees are those that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count_if_forked();
        // SAFETY: the caller's guarantees are those that `System` needs.
        unsafe { System.dealloc(pointer, layout) }
    }
}

fn count_if_forked() {
    if let Some((test_process, counter)) = WATCH.get()
        && getpid() != test_process
    {
        counter.fetch_add(1, Ordering::SeqCst);
    }
}

/// Runs `test`, and returns how often the processes that it forks, and their own forks, have
/// allocated or freed memory before `exec`. `test` must wait for those processes.
pub fn count_in_forks(test: impl FnOnce()) -> usize {
    let protection = libc::PROT_READ | libc::PROT_WRITE;
    let flags = libc::MAP_SHARED | libc::MAP_ANONYMOUS;
    let size = size_of::<AtomicUsize>();
    // SAFETY: a new anonymous mapping affects no existing memory.
    let page = unsafe { libc::mmap(std::ptr::null_mut(), size, protection, flags, -1, 0) };
    assert_ne!(page, libc::MAP_FAILED);
    // SAFETY: the page is aligned and filled with zeros, and is never unmapped.
    let counter: &'static AtomicUsize = unsafe { &*page.cast() };
    WATCH.set(Some((getpid(), counter)));
    test();
    WATCH.set(None);
    counter.load(Ordering::SeqCst)
}

#[cfg(test)]
mod tests {
    use std::os::unix::process::CommandExt;
    use std::process::Command;

    use super::*;
    use crate::host::{IdleShell, ProcessBuilder};

    #[test]
    fn an_allocation_between_fork_and_exec_is_counted() {
        let count = count_in_forks(|| {
            let mut command = Command::new("true");
            let allocate = || {
                drop(std::hint::black_box(Box::new(1)));
                Ok(())
            };
            // SAFETY: glibc and musl both unlock their allocator in the child of `fork`.
            unsafe { command.pre_exec(allocate) };
            ProcessBuilder::new(&mut command).output(None).unwrap();
        });
        assert_eq!(count, 2);
    }

    #[test]
    fn starting_a_helper_process_does_not_allocate_after_the_fork() {
        assert_eq!(
            count_in_forks(|| drop(IdleShell::SignalWitness.start().unwrap())),
            0
        );
    }
}
