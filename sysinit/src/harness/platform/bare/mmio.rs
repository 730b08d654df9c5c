//! Memory-mapped device registers, as on QEMU's `virt` machines.

use core::marker::PhantomData;
use core::sync::atomic::{AtomicUsize, Ordering};

/// The offset from a device's physical address to the virtual address at which the kernel has
/// mapped it.
pub static OFFSET: AtomicUsize = AtomicUsize::new(0);

/// A memory-mapped device register of type `T`, at a physical address.
pub struct MmioRegister<T> {
    address: usize,
    width: PhantomData<T>,
}

impl<T> MmioRegister<T> {
    /// Describes the register at the physical `address`.
    ///
    /// # Safety
    ///
    /// `address` must be a device register that accepts accesses of the size of `T`, and that
    /// cannot make its device write to memory.
    pub const unsafe fn at(address: usize) -> Self {
        Self {
            address,
            width: PhantomData,
        }
    }

    pub fn read(&self) -> T {
        // SAFETY: the caller of `at` guaranteed that this is a device register, so it is outside
        // all memory that Rust manages.
        unsafe { self.pointer().read_volatile() }
    }

    pub fn write(&self, value: T) {
        // SAFETY: the caller of `at` guaranteed that this is a device register, so it is outside
        // all memory that Rust manages.
        unsafe { self.pointer().write_volatile(value) }
    }

    fn pointer(&self) -> *mut T {
        let mapped = self.address.wrapping_add(OFFSET.load(Ordering::Relaxed));
        core::ptr::with_exposed_provenance_mut(mapped)
    }
}
