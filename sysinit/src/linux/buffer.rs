//! A growable byte buffer with a fixed capacity.

use core::ops::Range;

use rustix::io::{Errno, Result};

use super::sys;

/// A byte buffer that grows within `storage`, which is an array or a slice. The first `length`
/// bytes are in use.
pub struct Buffer<S> {
    storage: S,
    length: usize,
}

impl<S: AsRef<[u8]> + AsMut<[u8]>> Buffer<S> {
    pub const fn new(storage: S) -> Self {
        Self { storage, length: 0 }
    }

    pub fn bytes(&self) -> &[u8] {
        self.storage.as_ref().get(..self.length).unwrap_or_default()
    }

    #[cfg_attr(feature = "alloc", allow(dead_code))]
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        let storage = self.storage.as_mut();
        storage.get_mut(..self.length).unwrap_or_default()
    }

    #[cfg(not(feature = "alloc"))]
    pub fn capacity(&self) -> usize {
        self.storage.as_ref().len()
    }

    pub fn clear(&mut self) {
        self.length = 0;
    }

    /// Appends all of `parts`. If they do not fit, appends nothing and fails with `E2BIG`.
    pub fn extend(&mut self, parts: &[&[u8]]) -> Result<()> {
        self.length = copy_parts(self.storage.as_mut(), self.length, parts)?;
        Ok(())
    }

    /// Removes the bytes in `range`, and closes the gap.
    pub fn remove(&mut self, range: Range<usize>) {
        if let Some(tail) = self.storage.as_mut().get_mut(range.start..self.length) {
            sys::shift(tail, range.len());
            self.length -= range.len();
        }
    }
}

/// Copies `parts` into `storage`, starting at the offset `end`, and returns the new end offset.
/// This function is not generic, so an init contains one copy of it for all storage types.
#[inline(never)]
fn copy_parts(storage: &mut [u8], mut end: usize, parts: &[&[u8]]) -> Result<usize> {
    for part in parts {
        let free = storage.get_mut(end..).ok_or(Errno::TOOBIG)?;
        let destination = free.get_mut(..part.len()).ok_or(Errno::TOOBIG)?;
        destination.copy_from_slice(part);
        end += part.len();
    }
    Ok(end)
}
