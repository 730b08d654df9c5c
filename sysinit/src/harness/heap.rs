//! The optional global allocator that lets `no_std` tests use `alloc`.

use core::alloc::{GlobalAlloc, Layout};
use core::cell::UnsafeCell;
use core::mem::MaybeUninit;
use core::ptr::{NonNull, null_mut};

use crate::spin_lock::SpinLock;

/// A first-fit allocator over an embedded array of `N` bytes. The allocator must not move after its
/// first use, so put it in a static.
pub struct Heap<const N: usize> {
    free_list: SpinLock<linked_list_allocator::Heap>,
    bytes: UnsafeCell<MaybeUninit<[u8; N]>>,
}

// SAFETY: `bytes` is accessed only through `free_list`, which is behind a lock and never hands out
// the same block twice.
unsafe impl<const N: usize> Sync for Heap<N> {}

impl<const N: usize> Heap<N> {
    /// Creates a heap with all its memory free.
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        assert!(N >= 64, "a heap needs at least 64 bytes");
        Self {
            free_list: SpinLock::new(linked_list_allocator::Heap::empty()),
            bytes: UnsafeCell::new(MaybeUninit::uninit()),
        }
    }
}

// SAFETY: the free list returns non-overlapping blocks with the requested layout.
unsafe impl<const N: usize> GlobalAlloc for Heap<N> {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        self.free_list.with(|free_list| {
            if free_list.bottom().is_null() {
                // SAFETY: the free list is initialized only once, with bytes in a static that
                // nothing else uses.
                unsafe { free_list.init(self.bytes.get().cast(), N) };
            }
            free_list
                .allocate_first_fit(layout)
                .map_or(null_mut(), NonNull::as_ptr)
        })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        if let Some(block) = NonNull::new(block) {
            // SAFETY: the caller got this block from `alloc`, with this layout.
            self.free_list
                .with(|free_list| unsafe { free_list.deallocate(block, layout) });
        }
    }
}
