//! Forwarding stdin from the host to the program, without blocking PID 1.

use rustix::fd::OwnedFd;
use rustix::io::{Errno, Result};

use crate::linux::sys;
use crate::wire::WINDOW;

/// A queue of the stdin bytes that have arrived from the host, but are not yet written to the
/// program.
pub struct StdinQueue {
    /// A ring buffer of [`WINDOW`] bytes. `write_position` and `read_position` grow past its size,
    /// and are reduced modulo the size on each access.
    ring: &'static mut [u8],
    write_position: usize,
    read_position: usize,
    /// Whether the host has reported the end of stdin.
    pub has_ended: bool,
}

impl StdinQueue {
    pub fn new() -> Result<Self> {
        Ok(Self {
            ring: sys::reserve(WINDOW)?,
            write_position: 0,
            read_position: 0,
            has_ended: false,
        })
    }

    pub fn has_queued_bytes(&self) -> bool {
        self.queued_length() > 0
    }

    fn queued_length(&self) -> usize {
        self.write_position - self.read_position
    }

    /// Handles stdin `bytes` from the host: writes as many as possible to `stream`, the program's
    /// stdin, and queues the rest. Returns the number of bytes written. Fails if the host has sent
    /// more bytes than flow control allows.
    pub fn receive(&mut self, bytes: &[u8], stream: Option<&OwnedFd>) -> Result<usize> {
        if self.queued_length() + bytes.len() > WINDOW {
            return Err(Errno::PROTO);
        }
        let mut direct = 0;
        // While the queue is empty, write directly, which saves a copy through the ring buffer.
        if let Some(stream) = stream
            && !self.has_queued_bytes()
        {
            direct = rustix::io::write(stream, bytes).unwrap_or(0);
            self.write_position = 0;
            self.read_position = 0;
        }
        self.enqueue(bytes.get(direct..).unwrap_or_default());
        Ok(direct)
    }

    fn enqueue(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let buffer = self
                .ring
                .get_mut(self.write_position % WINDOW..)
                .unwrap_or_default();
            let count = bytes.len().min(buffer.len());
            let (now, later) = bytes.split_at(count);
            buffer[..count].copy_from_slice(now);
            self.write_position += count;
            bytes = later;
        }
    }

    /// Writes queued bytes to the program's stdin, and returns the number written. `slot` holds the
    /// descriptor to write to. Closes that descriptor once the host's stdin has ended and the queue
    /// is empty.
    pub fn write_queued(&mut self, slot: &mut Option<OwnedFd>) -> usize {
        let Some(stream) = slot else { return 0 };
        let up_to_wrap = self
            .ring
            .get(self.read_position % WINDOW..)
            .unwrap_or_default();
        let next = up_to_wrap.get(..self.queued_length()).unwrap_or(up_to_wrap);
        let count = match rustix::io::write(stream, next) {
            Ok(count) => count,
            Err(Errno::AGAIN) => 0,
            // The program has closed its stdin. These bytes are not reported as written, so the
            // host gets no flow-control credit for them, and stops reading its own stdin.
            Err(_) => {
                *slot = None;
                return 0;
            }
        };
        self.read_position += count;
        if self.has_ended && !self.has_queued_bytes() {
            *slot = None;
        }
        count
    }
}
