//! Splitting a byte stream into frames, the messages that the launcher sends to the init.

use rustix::fd::BorrowedFd;
use rustix::io::{Errno, Result};

use crate::linux::sys;
use crate::wire::{self, ToGuest};

/// A read buffer that splits the bytes from a port or a file into frames (protocol messages).
pub struct FrameReader {
    buffer: &'static mut [u8],
    /// The bytes from `start` to `end` have been read, but not yet returned as frames.
    start: usize,
    end: usize,
}

impl FrameReader {
    pub fn new() -> Result<Self> {
        Ok(Self {
            buffer: sys::reserve(2 * (wire::HEADER + wire::MAX_PAYLOAD))?,
            start: 0,
            end: 0,
        })
    }

    /// Calls `read` once, and returns the number of bytes read.
    pub fn fill(&mut self, from: BorrowedFd<'_>) -> Result<usize> {
        // Move the leftover bytes to the front before each read. There are few to copy, and the
        // read then reuses pages that are already faulted in.
        if self.start > 0 {
            let used = self.buffer.get_mut(..self.end).unwrap_or_default();
            sys::shift(used, self.start);
            self.end -= self.start;
            self.start = 0;
        }
        let buffer = self.buffer.get_mut(self.end..).unwrap_or_default();
        let count = rustix::io::read(from, buffer)?;
        self.end += count;
        Ok(count)
    }

    /// Whether the buffer holds the start of a frame whose remainder has not arrived.
    pub fn has_partial_frame(&self) -> bool {
        self.start < self.end
    }

    /// Returns the next frame, or `None` if the buffer holds no complete frame.
    pub fn next_frame(&mut self) -> Result<Option<ToGuest<'_>>> {
        let unread = self.buffer.get(self.start..self.end).unwrap_or_default();
        let Some(wire::UndecodedFrame { kind, payload }) =
            wire::split(unread).map_err(|_| Errno::PROTO)?
        else {
            return Ok(None);
        };
        self.start += wire::HEADER + payload.len();
        Ok(Some(ToGuest::read(kind, payload)))
    }
}
