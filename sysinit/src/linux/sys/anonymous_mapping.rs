//! An anonymous memory mapping that is unmapped on drop.

use core::ops::{Deref, DerefMut};

use rustix::io::Result;
use rustix::mm::munmap;

use super::memory::reserve;

/// Zeroed anonymous memory, which is unmapped on drop. A page uses no RAM until it is touched.
pub struct AnonymousMapping {
    start: *mut u8,
    length: usize,
}

// SAFETY: the mapping is owned exclusively, like the bytes of a `Box<[u8]>`.
unsafe impl Send for AnonymousMapping {}
// SAFETY: a shared reference allows only reading the mapping.
unsafe impl Sync for AnonymousMapping {}

impl AnonymousMapping {
    pub fn new(length: usize) -> Result<Self> {
        let start = reserve(length)?.as_mut_ptr();
        Ok(Self { start, length })
    }
}

impl Deref for AnonymousMapping {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        // SAFETY: the mapping has this length, and lasts as long as `self`.
        unsafe { core::slice::from_raw_parts(self.start, self.length) }
    }
}

impl DerefMut for AnonymousMapping {
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: the mapping has this length, and is reached only through `self`.
        unsafe { core::slice::from_raw_parts_mut(self.start, self.length) }
    }
}

impl Drop for AnonymousMapping {
    fn drop(&mut self) {
        // SAFETY: each reference into the mapping borrows `self`, so none is left.
        let _ = unsafe { munmap(self.start.cast(), self.length) };
    }
}
