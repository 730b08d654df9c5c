//! The global allocator of an init that has the feature `alloc` and no libc.

use core::alloc::{GlobalAlloc, Layout};
use core::ptr::{NonNull, null_mut};

use rustix::mm::{MapFlags, ProtFlags, mmap_anonymous, munmap};
use talc::DefaultBinning;
use talc::base::Talc;
use talc::source::GlobalAllocSource;

use crate::spin_lock::SpinLock;

/// A heap that the crate `talc` manages. It gets its memory from `mmap` on demand, in multiples of
/// 1 MiB. A mapping whose blocks are all free is returned to the kernel.
pub struct MappedHeap(SpinLock<Talc<GlobalAllocSource<PageAllocator>, DefaultBinning>>);

impl MappedHeap {
    /// Creates a heap that has no memory yet.
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self(SpinLock::new(Talc::new(GlobalAllocSource::new(
            PageAllocator,
        ))))
    }
}

// SAFETY: `Talc` returns non-overlapping blocks with the requested layout, and the lock gives it to
// one thread at a time.
unsafe impl GlobalAlloc for MappedHeap {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller guarantees that the size is not zero.
        let block = self.0.with(|talc| unsafe { talc.allocate(layout) });
        block.map_or(null_mut(), NonNull::as_ptr)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller got this block from `alloc`, with this layout.
        self.0
            .with(|talc| unsafe { talc.deallocate(block, layout) });
    }
}

/// An allocator that makes one anonymous mapping for each block.
#[derive(Debug)]
struct PageAllocator;

// SAFETY: each block is a new mapping of the requested size, and its alignment is checked.
unsafe impl GlobalAlloc for PageAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        const SMALLEST_PAGE: usize = 4096;
        if layout.align() > SMALLEST_PAGE {
            return null_mut();
        }
        let access = ProtFlags::READ | ProtFlags::WRITE;
        // SAFETY: no address is requested, so the kernel picks an unused range.
        let start = unsafe { mmap_anonymous(null_mut(), layout.size(), access, MapFlags::PRIVATE) };
        start.map_or(null_mut(), <*mut _>::cast)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller got this mapping from `alloc`, and no longer uses it.
        let _ = unsafe { munmap(block.cast(), layout.size()) };
    }
}

#[cfg(test)]
mod tests {
    extern crate std;
    use std::vec::Vec;

    use super::*;

    #[test]
    fn blocks_of_any_layout_are_aligned_and_keep_their_content() {
        let heap = MappedHeap::new();
        let mut random = fastrand::Rng::with_seed(3);
        let mut live: Vec<(&mut [u8], Layout)> = Vec::new();
        for round in 0..1000 {
            let size_bits = random.u32(..22);
            let size = random.usize(1..=1 << size_bits);
            let layout = Layout::from_size_align(size, 1 << random.u32(..15)).unwrap();
            // SAFETY: the size is not zero.
            let start = unsafe { heap.alloc(layout) };
            assert!(!start.is_null() && start.addr().is_multiple_of(layout.align()));
            // SAFETY: the block has this size, and anonymous memory is initialized.
            let block = unsafe { core::slice::from_raw_parts_mut(start, size) };
            block.fill(round as u8);
            live.push((block, layout));
            if live.len() > 30 {
                let (block, layout) = live.swap_remove(random.usize(..live.len()));
                assert!(block[1..] == block[..block.len() - 1]);
                // SAFETY: the block came from this heap, with this layout.
                unsafe { heap.dealloc(block.as_mut_ptr(), layout) };
            }
        }
    }

    #[test]
    fn a_block_that_cannot_be_mapped_is_null() {
        let layout = Layout::from_size_align(1 << 60, 1).unwrap();
        // SAFETY: the size is not zero.
        assert!(unsafe { MappedHeap::new().alloc(layout) }.is_null());
    }
}
