//! Writes the program's stdout and stderr on the host. Each stream has a thread, so that a slow
//! reader stalls nothing else.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::{Arc, Condvar, Mutex, PoisonError};

use rustix::event::{PollFd, PollFlags};
use rustix::io::Errno;

use sysinit::wire::Stream;

use super::control::Waker;
use crate::journal::lock;

/// The buffer and counters of one [`StreamWriter`].
#[derive(Default)]
struct WriterState {
    /// The bytes that the thread has not yet picked up.
    queued: Vec<u8>,
    /// The number of bytes that were pushed and not yet written.
    pending: usize,
    /// The number of bytes written since [`StreamWriter::take_written`] last reset it.
    written: usize,
    error: Option<Errno>,
    is_closed: bool,
    /// Whether the thread is running. It starts with the first bytes.
    has_thread: bool,
}

/// The descriptor and state that a [`StreamWriter`] shares with its writing thread.
struct WriterThreadData {
    fd: OwnedFd,
    state: Mutex<WriterState>,
    changed: Condvar,
    waker: Arc<Waker>,
}

/// The writers of the program's stdout and stderr.
pub struct StreamWriters {
    pub stdout: StreamWriter,
    pub stderr: StreamWriter,
}

impl StreamWriters {
    pub fn new(stdout: OwnedFd, stderr: OwnedFd, waker: &Arc<Waker>) -> Self {
        Self {
            stdout: StreamWriter::new(stdout, waker.clone()),
            stderr: StreamWriter::new(stderr, waker.clone()),
        }
    }

    /// Waits up to about 100 ms for the pending output to be written.
    pub fn flush_briefly(&self) {
        for _ in 0..100 {
            if self.stdout.pending() + self.stderr.pending() == 0 {
                return;
            }
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
    }

    pub fn get(&self, stream: Stream) -> &StreamWriter {
        if stream == Stream::STDOUT {
            &self.stdout
        } else {
            &self.stderr
        }
    }
}

/// Writes one output stream to a host descriptor from a thread, so that the relay never blocks.
pub struct StreamWriter {
    shared: Arc<WriterThreadData>,
}

impl StreamWriter {
    fn new(fd: OwnedFd, waker: Arc<Waker>) -> Self {
        Self {
            shared: Arc::new(WriterThreadData {
                fd,
                state: Mutex::default(),
                changed: Condvar::new(),
                waker,
            }),
        }
    }

    pub fn fd(&self) -> BorrowedFd<'_> {
        self.shared.fd.as_fd()
    }

    /// Queues `bytes` for writing. After a write error they are discarded.
    pub fn push(&self, bytes: &[u8]) -> io::Result<()> {
        let mut state = lock(&self.shared.state);
        if !state.has_thread {
            let shared = self.shared.clone();
            std::thread::Builder::new().spawn(move || shared.write_until_closed())?;
            state.has_thread = true;
        }
        if state.error.is_none() {
            state.queued.extend_from_slice(bytes);
            state.pending += bytes.len();
            self.shared.changed.notify_one();
        }
        Ok(())
    }

    pub fn pending(&self) -> usize {
        lock(&self.shared.state).pending
    }

    /// Returns the number of bytes that have been written, and resets that count. If the count is
    /// still below `threshold`, returns 0 and keeps counting.
    pub fn take_written(&self, threshold: usize) -> usize {
        let mut state = lock(&self.shared.state);
        if state.written >= threshold {
            std::mem::take(&mut state.written)
        } else {
            0
        }
    }

    /// Returns the error that stopped the writing, if any.
    pub fn error(&self) -> Option<Errno> {
        lock(&self.shared.state).error
    }

    /// Returns the write error that must fail the run, if any. A broken pipe is not such an error,
    /// because the program in the guest gets `SIGPIPE` instead.
    pub fn failure(&self) -> Option<io::Error> {
        self.error()
            .filter(|errno| ![Errno::PIPE, Errno::CONNRESET].contains(errno))
            .map(io::Error::from)
    }
}

impl Drop for StreamWriter {
    fn drop(&mut self) {
        lock(&self.shared.state).is_closed = true;
        self.shared.changed.notify_one();
    }
}

impl WriterThreadData {
    fn write_until_closed(&self) {
        let mut bytes = Vec::new();
        while self.take_queued(&mut bytes) {
            self.write(&bytes);
        }
    }

    /// Waits for queued bytes, and moves them into `buffer`. Returns whether the writer is still
    /// open.
    fn take_queued(&self, buffer: &mut Vec<u8>) -> bool {
        let is_idle = |state: &mut WriterState| state.queued.is_empty() && !state.is_closed;
        let mut state = self
            .changed
            .wait_while(lock(&self.state), is_idle)
            .unwrap_or_else(PoisonError::into_inner);
        buffer.clear();
        std::mem::swap(buffer, &mut state.queued);
        !state.is_closed
    }

    /// Writes `bytes` in chunks. The counters are updated after each chunk, so that the relay can
    /// tell a slow reader from a stalled one.
    fn write(&self, mut bytes: &[u8]) {
        const CHUNK_SIZE: usize = 1 << 16;
        while !bytes.is_empty() {
            match rustix::io::write(&self.fd, &bytes[..bytes.len().min(CHUNK_SIZE)]) {
                Ok(count) => {
                    bytes = &bytes[count..];
                    let mut state = lock(&self.state);
                    state.pending -= count;
                    state.written += count;
                }
                // Wait until the descriptor is writable. `EAGAIN` is possible because another
                // process that shares the descriptor may have made it non-blocking.
                Err(Errno::AGAIN | Errno::INTR) => {
                    let _ = rustix::event::poll(&mut [PollFd::new(&self.fd, PollFlags::OUT)], None);
                    continue;
                }
                Err(errno) => {
                    bytes = &[];
                    let mut state = lock(&self.state);
                    state.pending = 0;
                    state.queued = Vec::new();
                    state.error = Some(errno);
                }
            }
            self.waker.wake();
        }
    }
}
