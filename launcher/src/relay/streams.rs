//! Copies the program's stdin, stdout and stderr between frames and the host's descriptors.
//! Credit-based flow control bounds the buffered data in both directions.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags};
use rustix::io::Errno;
use rustix::termios::isatty;
use sysinit::wire::{self, StartFlags, Stream, TerminalSize};

use super::context::HostStdio;
use super::control::Waker;
use super::input::PeekableStdin;
use super::stream_writer::StreamWriters;
use super::terminal::{self, RawModeGuard, SignalKeys};
use crate::boot::{GuestFailure, ProtocolVersion, TICK, Vm};
use crate::error::{Context, Error};

/// The delay before the guest is first asked how much of stdin the program has read.
const FIRST_QUERY_DELAY: Duration = Duration::from_millis(2);

/// The host's side of the program's three standard streams.
pub struct StdioRelay {
    stdin: PeekableStdin,
    /// When stdin was last sent or acknowledged.
    last_input: Instant,
    /// When the guest was last asked how much of stdin the program has read.
    last_query: Instant,
    /// How many more bytes of stdin the guest accepts, or `None` once stdin has ended.
    stdin_credit: Option<usize>,
    is_stdin_terminal: bool,
    /// Whether any byte of stdin has been sent to the guest.
    pub has_forwarded_stdin: bool,
    pub writers: StreamWriters,
    /// The bytes of stdout that the guest has sent and has not yet got credit back for, or `None`
    /// once the stream is closed.
    stdout_unacknowledged: Option<usize>,
    /// The same count for stderr.
    stderr_unacknowledged: Option<usize>,
    raw_mode: Option<RawModeGuard>,
    /// Which of the guest's streams are on a terminal, or merged, for the `Start` frame.
    pub flags: StartFlags,
}

/// Returns whether two descriptors refer to the same file.
pub fn is_same_file(a: impl AsFd, b: impl AsFd) -> bool {
    match (rustix::fs::fstat(a), rustix::fs::fstat(b)) {
        (Ok(a), Ok(b)) => a.st_dev == b.st_dev && a.st_ino == b.st_ino,
        _ => false,
    }
}

impl StdioRelay {
    pub fn new(
        stdio: HostStdio,
        waker: &Arc<Waker>,
        keys: SignalKeys,
        protocol: ProtocolVersion,
    ) -> Self {
        let HostStdio {
            stdin,
            stdout,
            stderr,
        } = stdio;
        let merged = is_same_file(&stdout, &stderr);
        let is_interactive = isatty(&stdout) && is_same_file(&stdin, &stdout);
        let raw_mode = if is_interactive {
            RawModeGuard::enter(stdin.as_fd(), keys)
        } else {
            None
        };
        let flags = StartFlags {
            stdin_on_terminal: raw_mode.is_some(),
            stdout_on_terminal: isatty(&stdout),
            // The guest has one terminal, and stdout has priority for it.
            stderr_on_terminal: isatty(&stderr) && (merged || !isatty(&stdout)),
            merged,
            cooked: raw_mode.is_some(),
            ..StartFlags::default()
        };
        Self {
            is_stdin_terminal: isatty(&stdin),
            has_forwarded_stdin: false,
            stdin: match protocol {
                ProtocolVersion::V1 => PeekableStdin::read_ahead(stdin),
                ProtocolVersion::V2 => PeekableStdin::new(stdin),
            },
            last_input: Instant::now(),
            last_query: Instant::now(),
            stdin_credit: Some(wire::WINDOW),
            writers: StreamWriters::new(stdout, stderr, waker),
            stdout_unacknowledged: Some(0),
            stderr_unacknowledged: Some(0),
            raw_mode,
            flags,
        }
    }

    /// Puts the terminal back into raw mode if the guest uses it, and returns its size.
    pub fn refresh_terminal(&self) -> TerminalSize {
        if let Some(mode) = &self.raw_mode {
            mode.apply();
        }
        let on_terminal = if self.flags.stdout_on_terminal {
            Stream::STDOUT
        } else {
            Stream::STDERR
        };
        terminal::size(self.fd(on_terminal))
    }

    /// Restores the terminal's original mode, until the next [`Self::refresh_terminal`].
    pub fn release_terminal(&self) {
        if let Some(mode) = &self.raw_mode {
            mode.restore();
        }
    }

    /// Returns the time until the guest should be asked how much of stdin the program has read, or
    /// `None` if there is no need to ask.
    ///
    /// The guest's kernel does not notify the init of reads, and a full pipe on the host accepts no
    /// more until the read bytes are consumed. The interval doubles with each query.
    pub fn until_stdin_query(&self) -> Option<Duration> {
        let idle = self.last_query.saturating_duration_since(self.last_input);
        let due = self.last_query.max(self.last_input) + idle.clamp(FIRST_QUERY_DELAY, TICK);
        let is_waiting = self.stdin_credit.is_some() && self.stdin.may_block_writer();
        is_waiting.then(|| due.saturating_duration_since(Instant::now()))
    }

    /// Returns the streams to poll: stdin if the guest accepts more, and each open output, to
    /// detect that its reader has closed it.
    pub fn watched(&self, vm: &Vm) -> Vec<Stream> {
        let mut streams = Vec::new();
        let has_credit = self.stdin_credit.is_some_and(|credit| credit > 0);
        if has_credit
            && vm.channel.has_room()
            && (!self.is_stdin_terminal || terminal::is_in_foreground(self.stdin.as_fd()))
        {
            streams.push(Stream::STDIN);
        }
        if self.stdout_unacknowledged.is_some() {
            streams.push(Stream::STDOUT);
        }
        if self.stderr_unacknowledged.is_some() {
            streams.push(Stream::STDERR);
        }
        streams
    }

    pub fn poll_fd(&self, stream: Stream) -> PollFd<'_> {
        // `poll` reports an error or a hang-up even with an empty event mask.
        let interest = if stream == Stream::STDIN {
            PollFlags::IN
        } else {
            PollFlags::empty()
        };
        PollFd::from_borrowed_fd(self.fd(stream), interest)
    }

    fn fd(&self, stream: Stream) -> BorrowedFd<'_> {
        if stream == Stream::STDIN {
            self.stdin.poll_fd()
        } else {
            self.writers.get(stream).fd()
        }
    }

    /// Services the streams that `poll` found `ready`, and returns credit to the guest for the
    /// output that has been written.
    pub fn service(&mut self, vm: &mut Vm, ready: &[Stream]) -> Result<(), GuestFailure> {
        if ready.contains(&Stream::STDIN) {
            self.forward_stdin(vm)?;
        }
        if self.until_stdin_query() == Some(Duration::ZERO) {
            self.last_query = Instant::now();
            if vm.channel.has_room() {
                vm.channel.send(wire::Stdin { bytes: &[] });
            }
        }
        for stream in [Stream::STDOUT, Stream::STDERR] {
            if ready.contains(&stream) || self.writers.get(stream).error().is_some() {
                // The program's next write then gets SIGPIPE, as it would on the host.
                if self.unacknowledged(stream).take().is_some() {
                    vm.channel.send(wire::Close { stream });
                }
            } else if vm.channel.has_room() {
                self.return_credit(vm, stream);
            }
        }
        Ok(())
    }

    fn forward_stdin(&mut self, vm: &mut Vm) -> Result<(), Error> {
        let Some(credit) = &mut self.stdin_credit else {
            return Ok(());
        };
        match self.stdin.peek((*credit).min(wire::MAX_PAYLOAD)) {
            Err(Errno::AGAIN | Errno::INTR) => {}
            Ok(bytes) if !bytes.is_empty() => {
                *credit -= bytes.len();
                self.has_forwarded_stdin = true;
                self.last_input = Instant::now();
                vm.channel.send(wire::Stdin { bytes: &bytes });
            }
            // A read error must fail the run, or truncated input would look complete. The listed
            // errors only mean that there is no stdin.
            Err(errno)
                if ![Errno::BADF, Errno::ISDIR, Errno::NOTCONN].contains(&errno)
                    && !self.is_stdin_terminal =>
            {
                return Err(Error::new("read", "stdin", io::Error::from(errno)));
            }
            _ => {
                self.stdin_credit = None;
                vm.channel.send(wire::Close {
                    stream: Stream::STDIN,
                });
            }
        }
        Ok(())
    }

    /// Returns credit to the guest for the written bytes of `stream`, once there are enough of
    /// them.
    fn return_credit(&mut self, vm: &mut Vm, stream: Stream) {
        let count = self.writers.get(stream).take_written(wire::WINDOW / 4);
        if count > 0
            && let Some(unacknowledged) = self.unacknowledged(stream)
        {
            *unacknowledged -= count;
            vm.channel.send(wire::Credit {
                stream,
                count: count as u32,
            });
        }
    }

    fn unacknowledged(&mut self, stream: Stream) -> &mut Option<usize> {
        if stream == Stream::STDOUT {
            &mut self.stdout_unacknowledged
        } else {
            &mut self.stderr_unacknowledged
        }
    }

    /// Queues the guest's `bytes` for stdout or stderr. Fails if the guest has exceeded its credit.
    pub fn write_output(&mut self, stream: Stream, bytes: &[u8]) -> Result<(), GuestFailure> {
        let Some(unacknowledged) = self.unacknowledged(stream) else {
            return Ok(());
        };
        *unacknowledged += bytes.len();
        // The guest may exceed its window once, to drain the pipes when the program ends.
        if *unacknowledged > 2 * wire::WINDOW {
            return Err(GuestFailure::ProtocolViolation(
                "more output than it had credit for".into(),
            ));
        }
        Ok(self
            .writers
            .get(stream)
            .push(bytes)
            .context("write", "the program's output")?)
    }

    /// Handles the guest's report that the program has read `count` more bytes of stdin.
    pub fn acknowledge_stdin(&mut self, count: u32) {
        self.stdin.consume(count as usize);
        self.last_input = Instant::now();
        if let Some(credit) = &mut self.stdin_credit {
            *credit = (*credit + count as usize).min(wire::WINDOW);
        }
    }

    /// Stops forwarding stdin. After the program's end, the rest of stdin belongs to its next
    /// reader.
    pub fn stop_reading(&mut self) {
        self.stdin_credit = None;
    }
}
