//! Reading the host's stdin so that input which the program in the guest never reads is left for
//! the next reader.
//!
//! Bytes are first peeked at, and stay in stdin until the guest reports that the program has read
//! them. A file is peeked at by reading at an offset, and a pipe with `tee(2)`. Any other stream
//! cannot be peeked at, and is read ahead. Reading ahead consumes bytes even if the program never
//! reads them.

use std::fs::File;
use std::io::{self, PipeReader, PipeWriter, Read};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::event::{PollFd, PollFlags, Timespec, epoll};
use rustix::fs::{FileType, SeekFrom};
use rustix::io::Errno;
use rustix::pipe::{self, SpliceFlags};
use sysinit::wire;

/// A stdin whose bytes can be peeked at first, and consumed later.
pub struct PeekableStdin {
    fd: OwnedFd,
    method: PeekMethod,
    /// The number of bytes that have been peeked at and not yet consumed.
    peeked: usize,
}

/// How a [`PeekableStdin`] gets bytes without consuming them.
enum PeekMethod {
    /// The stream, such as a terminal or a socket, cannot be peeked at. So it is simply read, which
    /// consumes the bytes at once.
    ReadAhead,
    File,
    Pipe(PipePeeker),
}

/// Peeks into a pipe by copying its content with `tee(2)`.
struct PipePeeker {
    /// The read end of a private pipe that receives the copy. That pipe is empty between two peeks.
    copy_out: PipeReader,
    copy_in: PipeWriter,
    /// `/dev/null`, into which bytes are spliced to discard them.
    null: File,
    /// An edge-triggered epoll descriptor that watches the stdin pipe. Polling the pipe itself
    /// would not work, since it stays readable while it holds peeked bytes. This descriptor becomes
    /// readable only when more bytes arrive.
    arrivals: OwnedFd,
    /// Whether the pipes' capacity has been raised.
    is_enlarged: bool,
    /// Whether the last peek found no new bytes.
    is_exhausted: bool,
}

impl PeekableStdin {
    pub fn new(fd: OwnedFd) -> Self {
        let kind = rustix::fs::fstat(&fd).map(|stat| FileType::from_raw_mode(stat.st_mode));
        let method = match kind {
            Ok(FileType::RegularFile | FileType::BlockDevice) if rustix::fs::tell(&fd).is_ok() => {
                PeekMethod::File
            }
            Ok(FileType::Fifo) => {
                PipePeeker::new(fd.as_fd()).map_or(PeekMethod::ReadAhead, PeekMethod::Pipe)
            }
            _ => PeekMethod::ReadAhead,
        };
        Self {
            fd,
            method,
            peeked: 0,
        }
    }

    /// Wraps `fd` without peeking, for an init that does not report how much the program has read.
    pub fn read_ahead(fd: OwnedFd) -> Self {
        Self {
            fd,
            method: PeekMethod::ReadAhead,
            peeked: 0,
        }
    }

    /// Returns a descriptor that becomes readable when [`Self::peek`] may find new bytes.
    pub fn poll_fd(&self) -> BorrowedFd<'_> {
        match &self.method {
            PeekMethod::Pipe(tee) if tee.is_exhausted && self.peeked > 0 => tee.arrivals.as_fd(),
            _ => self.fd.as_fd(),
        }
    }

    /// Returns whether the pipe's writer may be blocked until the peeked bytes are consumed.
    pub fn may_block_writer(&self) -> bool {
        matches!(&self.method, PeekMethod::Pipe(tee) if tee.is_exhausted) && self.peeked > 0
    }

    /// Returns up to `max` bytes that follow those already peeked at. The result is empty at the
    /// end of input.
    pub fn peek(&mut self, max: usize) -> rustix::io::Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(max);
        let spare = rustix::buffer::spare_capacity(&mut bytes);
        match &mut self.method {
            PeekMethod::ReadAhead => drop(rustix::io::read(&self.fd, spare)?),
            PeekMethod::File => drop(rustix::io::pread(
                &self.fd,
                spare,
                rustix::fs::tell(&self.fd)? + self.peeked as u64,
            )?),
            PeekMethod::Pipe(tee) => tee.peek(self.fd.as_fd(), self.peeked, &mut bytes)?,
        }
        self.peeked += bytes.len();
        Ok(bytes)
    }

    /// Consumes the first `count` of the peeked bytes.
    pub fn consume(&mut self, count: usize) {
        let count = count.min(self.peeked);
        self.peeked -= count;
        match &mut self.method {
            PeekMethod::ReadAhead => {}
            PeekMethod::File => drop(rustix::fs::seek(&self.fd, SeekFrom::Current(count as i64))),
            PeekMethod::Pipe(tee) => {
                tee.is_exhausted = false;
                tee.discard(self.fd.as_fd(), count);
            }
        }
    }
}

impl AsFd for PeekableStdin {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.fd.as_fd()
    }
}

impl PipePeeker {
    fn new(source: BorrowedFd<'_>) -> io::Result<Self> {
        let arrivals = epoll::create(epoll::CreateFlags::CLOEXEC)?;
        epoll::add(
            &arrivals,
            source,
            epoll::EventData::new_u64(0),
            epoll::EventFlags::IN | epoll::EventFlags::ET,
        )?;
        let (copy_out, copy_in) = io::pipe()?;
        let null = File::options().write(true).open("/dev/null")?;
        Ok(Self {
            copy_out,
            copy_in,
            null,
            arrivals,
            is_enlarged: false,
            is_exhausted: false,
        })
    }

    /// Fills `bytes` with what follows the first `peeked` bytes in `source`.
    fn peek(
        &mut self,
        source: BorrowedFd<'_>,
        peeked: usize,
        bytes: &mut Vec<u8>,
    ) -> rustix::io::Result<()> {
        let now = Timespec::default();
        let _ = epoll::wait(&self.arrivals, &mut [MaybeUninit::uninit()][..], Some(&now));
        let mut polled = [PollFd::new(&source, PollFlags::IN)];
        rustix::event::poll(&mut polled, Some(&now))?;
        let has_no_writer = polled[0].revents().contains(PollFlags::HUP);
        self.enlarge(source, peeked);

        let copied = pipe::tee(
            source,
            &self.copy_in,
            peeked + bytes.capacity(),
            SpliceFlags::NONBLOCK,
        )?;
        self.discard(self.copy_out.as_fd(), copied.min(peeked));
        self.is_exhausted = copied <= peeked;
        if copied > peeked {
            bytes.resize(copied - peeked, 0);
            return self.copy_out.read_exact(bytes).map_err(|_| Errno::IO);
        }
        let has_ended =
            copied == 0 || (has_no_writer && rustix::io::ioctl_fionread(source)? <= peeked as u64);
        if has_ended { Ok(()) } else { Err(Errno::AGAIN) }
    }

    /// Raises the capacity of the pipes once much data is in flight. Peeked bytes stay in the
    /// source pipe, so its capacity limits the throughput.
    fn enlarge(&mut self, source: BorrowedFd<'_>, peeked: usize) {
        if !self.is_enlarged && peeked >= 32 << 10 {
            self.is_enlarged = true;
            let is_small = pipe::fcntl_getpipe_size(source).is_ok_and(|size| size < wire::WINDOW);
            if pipe::fcntl_setpipe_size(&self.copy_in, wire::WINDOW).is_ok() && is_small {
                let _ = pipe::fcntl_setpipe_size(source, wire::WINDOW);
            }
        }
    }

    /// Discards up to `count` bytes from the pipe `from`. This never waits for bytes, since another
    /// process that reads the same pipe may already have taken them.
    fn discard(&self, from: BorrowedFd<'_>, mut count: usize) {
        while count > 0 {
            match pipe::splice(from, None, &self.null, None, count, SpliceFlags::NONBLOCK) {
                Ok(moved @ 1..) => count -= moved,
                Err(Errno::INTR) => {}
                _ => return,
            }
        }
    }
}
