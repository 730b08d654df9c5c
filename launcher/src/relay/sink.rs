//! Writing one of the program's streams on the host. Each has a thread, so that a slow reader
//! stalls nothing else.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::{Arc, Condvar, Mutex, PoisonError};

use rustix::event::{PollFd, PollFlags};
use rustix::io::Errno;

use sysinit::wire::Stream;

use super::control::Waker;
use crate::journal::lock;

#[derive(Default)]
struct State {
    waiting: Vec<u8>,
    /// The bytes that were pushed and not yet written.
    pending: usize,
    /// The bytes written since [`Sink::take_written`] last gave any.
    written: usize,
    error: Option<Errno>,
    is_closed: bool,
    /// The thread starts with the first bytes.
    has_thread: bool,
}

struct Shared {
    fd: OwnedFd,
    state: Mutex<State>,
    changed: Condvar,
    waker: Arc<Waker>,
}

pub struct Sinks {
    pub stdout: Sink,
    pub stderr: Sink,
}

impl Sinks {
    pub fn new(stdout: OwnedFd, stderr: OwnedFd, waker: &Arc<Waker>) -> Self {
        Self {
            stdout: Sink::new(stdout, waker.clone()),
            stderr: Sink::new(stderr, waker.clone()),
        }
    }

    /// Gives the readers a moment to take what is pending.
    pub fn settle(&self) {
        for _ in 0..100 {
            if self.stdout.pending() + self.stderr.pending() == 0 {
                return;
            }
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
    }

    pub fn get(&self, stream: Stream) -> &Sink {
        if stream == Stream::STDOUT {
            &self.stdout
        } else {
            &self.stderr
        }
    }
}

pub struct Sink {
    shared: Arc<Shared>,
}

impl Sink {
    fn new(fd: OwnedFd, waker: Arc<Waker>) -> Self {
        Self {
            shared: Arc::new(Shared {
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

    pub fn push(&self, bytes: &[u8]) -> io::Result<()> {
        let mut state = lock(&self.shared.state);
        if !state.has_thread {
            let shared = self.shared.clone();
            std::thread::Builder::new().spawn(move || shared.keep_writing())?;
            state.has_thread = true;
        }
        if state.error.is_none() {
            state.waiting.extend_from_slice(bytes);
            state.pending += bytes.len();
            self.shared.changed.notify_one();
        }
        Ok(())
    }

    pub fn pending(&self) -> usize {
        lock(&self.shared.state).pending
    }

    /// The bytes written since the last time, once they are at least `enough`.
    pub fn take_written(&self, enough: usize) -> usize {
        let mut state = lock(&self.shared.state);
        if state.written >= enough {
            std::mem::take(&mut state.written)
        } else {
            0
        }
    }

    /// Why no more can be written.
    pub fn error(&self) -> Option<Errno> {
        lock(&self.shared.state).error
    }

    /// A reader that has gone is the program's concern, and any other error the launcher's.
    pub fn failure(&self) -> Option<io::Error> {
        self.error()
            .filter(|errno| ![Errno::PIPE, Errno::CONNRESET].contains(errno))
            .map(io::Error::from)
    }
}

impl Drop for Sink {
    fn drop(&mut self) {
        lock(&self.shared.state).is_closed = true;
        self.shared.changed.notify_one();
    }
}

impl Shared {
    fn keep_writing(&self) {
        let mut bytes = Vec::new();
        while self.take_waiting(&mut bytes) {
            self.write(&bytes);
        }
    }

    /// Waits for bytes, and puts them in `buffer`. It says whether the sink is still open.
    fn take_waiting(&self, buffer: &mut Vec<u8>) -> bool {
        let is_idle = |state: &mut State| state.waiting.is_empty() && !state.is_closed;
        let mut state = self
            .changed
            .wait_while(lock(&self.state), is_idle)
            .unwrap_or_else(PoisonError::into_inner);
        buffer.clear();
        std::mem::swap(buffer, &mut state.waiting);
        !state.is_closed
    }

    /// Each piece is reported, so that a slow reader is told from a stuck one.
    fn write(&self, mut bytes: &[u8]) {
        const PIECE: usize = 1 << 16;
        while !bytes.is_empty() {
            match rustix::io::write(&self.fd, &bytes[..bytes.len().min(PIECE)]) {
                Ok(count) => {
                    bytes = &bytes[count..];
                    let mut state = lock(&self.state);
                    state.pending -= count;
                    state.written += count;
                }
                // Another process may have made a shared descriptor non-blocking.
                Err(Errno::AGAIN | Errno::INTR) => {
                    let _ = rustix::event::poll(&mut [PollFd::new(&self.fd, PollFlags::OUT)], None);
                    continue;
                }
                Err(errno) => {
                    bytes = &[];
                    let mut state = lock(&self.state);
                    state.pending = 0;
                    state.waiting = Vec::new();
                    state.error = Some(errno);
                }
            }
            self.waker.wake();
        }
    }
}
