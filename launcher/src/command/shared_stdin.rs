//! Gives the guest of every kernel in a `-matrix` run its own copy of the launcher's stdin. The
//! launcher removes a byte from its real stdin only after at least one guest has read that byte.

use std::fs::File;
use std::io::{self, IsTerminal, PipeReader, PipeWriter};
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::Errno;

use crate::journal::lock;
use crate::relay::PeekableStdin;

const CHUNK_SIZE: usize = 1 << 16;
/// How often the thread that feeds stdin to one guest checks how much that guest has read, and
/// whether the guest's run has ended.
const POLL_INTERVAL: Duration = Duration::from_millis(10);

/// The launcher's stdin, buffered so that each of several guests can read it from the start. Stdin
/// may never end, so it is read only as far as some guest needs.
pub struct SharedStdin {
    /// A copy of all the bytes that have been seen on stdin so far, whether or not they have been
    /// consumed.
    spool: File,
    state: Mutex<StdinReadState>,
}

/// The launcher's real stdin, with two offsets: how many bytes have been looked at without removing
/// them (`peeked`), and how many have been removed (`consumed`).
struct StdinReadState {
    input: PeekableStdin,
    peeked: u64,
    consumed: u64,
    has_ended: bool,
}

impl SharedStdin {
    pub fn new(spool: File) -> io::Result<Self> {
        let input = PeekableStdin::new(io::stdin().as_fd().try_clone_to_owned()?);
        let has_ended = io::stdin().is_terminal();
        Ok(Self {
            spool,
            state: Mutex::new(StdinReadState {
                input,
                peeked: 0,
                consumed: 0,
                has_ended,
            }),
        })
    }

    /// Calls `run` with a pipe that delivers stdin from its first byte.
    pub fn with_pipe<T>(&self, run: impl FnOnce(PipeReader) -> T) -> io::Result<T> {
        let (reader, writer) = io::pipe()?;
        rustix::io::ioctl_fionbio(&writer, true)?;
        let unread = reader.try_clone()?;
        let is_done = AtomicBool::new(false);
        std::thread::scope(|scope| {
            let feeder = scope.spawn(|| self.feed(writer, &unread, &is_done));
            let result = run(reader);
            is_done.store(true, Ordering::Relaxed);
            let written = feeder.join().expect("a feeder panicked")?;
            self.consume_up_to(written - rustix::io::ioctl_fionread(&unread)?);
            Ok(result)
        })
    }

    /// Copies stdin into `pipe` until stdin ends or `is_done` is set. Returns the number of bytes
    /// written.
    fn feed(&self, pipe: PipeWriter, unread: &PipeReader, is_done: &AtomicBool) -> io::Result<u64> {
        let mut buffer = vec![0; CHUNK_SIZE];
        let mut written = 0;
        while !is_done.load(Ordering::Relaxed) {
            self.consume_up_to(written - rustix::io::ioctl_fionread(unread)?);
            if !is_ready(&pipe, PollFlags::OUT) {
                continue;
            }
            match self.spool.read_at(&mut buffer, written)? {
                0 if self.peek_past(written)? => {}
                0 => break,
                count => written += rustix::io::write(&pipe, &buffer[..count]).unwrap_or(0) as u64,
            }
        }
        Ok(written)
    }

    /// Tries to copy more of stdin into `spool`, for a guest that has been sent the first `offset`
    /// bytes. Returns whether stdin has, or may later have, bytes beyond `offset`.
    fn peek_past(&self, offset: u64) -> io::Result<bool> {
        let mut state = lock(&self.state);
        if state.peeked == offset
            && !state.has_ended
            && is_ready(state.input.poll_fd(), PollFlags::IN)
        {
            match state.input.peek(CHUNK_SIZE) {
                Ok(bytes) => {
                    self.spool.write_all_at(&bytes, offset)?;
                    state.peeked += bytes.len() as u64;
                    state.has_ended = bytes.is_empty();
                }
                Err(Errno::AGAIN | Errno::INTR) => {}
                Err(_) => state.has_ended = true,
            }
        }
        Ok(state.peeked > offset || !state.has_ended)
    }

    /// Consumes the real stdin up to `offset`, unless another guest has already read further.
    fn consume_up_to(&self, offset: u64) {
        let mut state = lock(&self.state);
        if let Some(more @ 1..) = offset.checked_sub(state.consumed) {
            state.input.consume(more as usize);
            state.consumed = offset;
        }
    }
}

fn is_ready(fd: impl AsFd, interest: PollFlags) -> bool {
    poll(
        &mut [PollFd::new(&fd, interest)],
        POLL_INTERVAL.try_into().ok().as_ref(),
    ) == Ok(1)
}
