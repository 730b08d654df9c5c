//! The optional allocator.

use core::alloc::{GlobalAlloc, Layout};
use core::cell::UnsafeCell;
use core::mem::MaybeUninit;
use core::ptr::{NonNull, null_mut};

use crate::spin_lock::SpinLock;

/// A first-fit allocator over its own `N` bytes. It must not move after its first use, so it
/// belongs in a static.
pub struct Heap<const N: usize> {
    holes: SpinLock<linked_list_allocator::Heap>,
    bytes: UnsafeCell<MaybeUninit<[u8; N]>>,
}

// SAFETY: `bytes` is only reached through `holes`, which is locked and hands out each part once.
unsafe impl<const N: usize> Sync for Heap<N> {}

impl<const N: usize> Heap<N> {
    /// One of which nothing is taken.
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        assert!(N >= 64, "a heap needs at least 64 bytes");
        Self {
            holes: SpinLock::new(linked_list_allocator::Heap::empty()),
            bytes: UnsafeCell::new(MaybeUninit::uninit()),
        }
    }
}

// SAFETY: the list of holes gives blocks of the asked layout that do not overlap.
unsafe impl<const N: usize> GlobalAlloc for Heap<N> {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        self.holes.with(|holes| {
            if holes.bottom().is_null() {
                // SAFETY: this happens once, and the bytes lie in a static that nothing else uses.
                unsafe { holes.init(self.bytes.get().cast(), N) };
            }
            holes
                .allocate_first_fit(layout)
                .map_or(null_mut(), NonNull::as_ptr)
        })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        if let Some(block) = NonNull::new(block) {
            // SAFETY: the caller got this block from `alloc`, with this layout.
            self.holes
                .with(|holes| unsafe { holes.deallocate(block, layout) });
        }
    }
}
