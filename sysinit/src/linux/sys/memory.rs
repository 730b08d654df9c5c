//! Getting and moving memory without an allocator.

use rustix::fd::BorrowedFd;
use rustix::io::Result;
use rustix::mm::{self, Advice, MapFlags, MprotectFlags, ProtFlags, mmap_anonymous};

/// Maps `length` bytes of zeroed memory, which is never unmapped. A page uses no RAM until it is
/// touched.
pub fn reserve(length: usize) -> Result<&'static mut [u8]> {
    let access = ProtFlags::READ | ProtFlags::WRITE;
    let flags = MapFlags::PRIVATE | MapFlags::NORESERVE;
    // SAFETY: no address is requested, so the kernel picks an unused range.
    let start = unsafe { mmap_anonymous(core::ptr::null_mut(), length, access, flags) }?;
    // SAFETY: the mapping has this length, is never unmapped, and has no other reference.
    Ok(unsafe { core::slice::from_raw_parts_mut(start.cast(), length) })
}

/// Moves `value` into memory of its own, which is never unmapped.
pub fn leak<T>(value: T) -> Result<&'static mut T> {
    let memory = reserve(size_of::<T>() + align_of::<T>())?.as_mut_ptr();
    let padding = memory.addr().next_multiple_of(align_of::<T>()) - memory.addr();
    let place: *mut core::mem::MaybeUninit<T> = memory.wrapping_add(padding).cast();
    // SAFETY: the place is aligned, lies inside the mapping, and has no other reference.
    Ok(unsafe { &mut *place }.write(value))
}

/// Exercises the kernel's memory management as loaders and allocators do, so that QEMU has
/// translated that kernel code before the user's program runs. Maps `length` bytes of `file` and
/// `length` anonymous bytes, touches the pages, splits both into many mappings, and unmaps them.
pub fn exercise_memory(file: BorrowedFd<'_>, length: usize) -> Result<()> {
    /// The distance between touched pages, which is a multiple of every page size.
    const STEP: usize = 64 << 10;
    let access = ProtFlags::READ | ProtFlags::WRITE;
    // SAFETY: no address is requested, so the kernel picks an unused range.
    let copy = unsafe {
        mm::mmap(
            core::ptr::null_mut(),
            length,
            access,
            MapFlags::PRIVATE,
            file,
            0,
        )
    }?;
    for start in [copy, reserve(length)?.as_mut_ptr().cast()] {
        for offset in (0..length).step_by(STEP) {
            let address = start.wrapping_byte_add(offset);
            // SAFETY: `address` is inside the mapping, and no Rust reference to the mapping exists.
            let byte = unsafe { address.cast::<u8>().read_volatile() };
            // SAFETY: `address` is inside the mapping, and no Rust reference to the mapping exists.
            unsafe { address.cast::<u8>().write_volatile(byte) };
            // SAFETY: `address` is inside the mapping, and its page is not written again.
            unsafe { mm::mprotect(address, 1, MprotectFlags::READ) }?;
            // SAFETY: `MADV_RANDOM` does not change the memory's content.
            unsafe { mm::madvise(address, 1, Advice::Random) }?;
        }
        // SAFETY: nothing uses the mapping any longer.
        unsafe { mm::munmap(start, length) }?;
    }
    Ok(())
}

/// Removes the first `count` bytes by moving the rest to the front. Unlike `copy_within`, this
/// function cannot panic.
pub fn shift(bytes: &mut [u8], count: usize) {
    let start = bytes.as_mut_ptr();
    if let Some(rest) = bytes.len().checked_sub(count) {
        // SAFETY: both ranges lie inside `bytes`, and `copy` allows them to overlap.
        unsafe { core::ptr::copy(start.wrapping_add(count), start, rest) };
    }
}
