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
    /// Set while a test on this thread is counting: the PID of the test process, and a counter of
    /// the allocator calls in its forked children. A forked child inherits this value. The counter
    /// is in shared memory, so the test sees the child's increments.
    static WATCH: Cell<Option<(Pid, &'static AtomicUsize)>> = const { Cell::new(None) };
}

/// An allocator that passes every call to the system allocator, and counts the calls that come from
/// a child process forked inside [`count_in_forks`].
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

/// Runs `test`, and returns the number of allocations and deallocations that its forked children
/// and their descendants made before `exec`. `test` must wait for those processes before it
/// returns.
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
    use crate::host::{HelperShellPurpose, ProcessBuilder};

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
            count_in_forks(|| drop(HelperShellPurpose::SignalWitness.start().unwrap())),
            0
        );
    }
}
