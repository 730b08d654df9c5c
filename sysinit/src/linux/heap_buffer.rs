//! A byte buffer without a fixed capacity, for the feature `alloc`.

use alloc::vec::Vec;
use core::ops::Range;

use rustix::io::Result;

/// A byte buffer on the heap. It has the methods of [`Buffer`](super::buffer::Buffer), so either
/// type can hold arguments and variables.
pub struct HeapBuffer(Vec<u8>);

impl HeapBuffer {
    pub const fn new() -> Self {
        Self(Vec::new())
    }

    pub fn bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.0
    }

    /// Appends all of `parts`. This never fails.
    pub fn extend(&mut self, parts: &[&[u8]]) -> Result<()> {
        for part in parts {
            self.0.extend_from_slice(part);
        }
        Ok(())
    }

    /// Removes the bytes in `range`, and closes the gap.
    pub fn remove(&mut self, range: Range<usize>) {
        self.0.drain(range);
    }
}
