//! Copies the program's stdin, stdout and stderr between the guest and the host's descriptors.
//!
//! Flow control bounds the buffered data in both directions. A sender may send only as many bytes
//! as it has *credit* for, and the receiver returns credit as it passes the bytes on.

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
use super::terminal::{self, RawModeGuard, SignalKeyMode};
use crate::boot::{GuestFailure, ProtocolVersion, TICK, Vm};
use crate::error::{Context, Error};

/// The delay before the guest is first asked how much of stdin the program has read.
const FIRST_QUERY_DELAY: Duration = Duration::from_millis(2);

/// The host's side of the program's three standard streams.
pub struct StdioRelay {
    stdin: PeekableStdin,
    /// When the host last sent stdin bytes to the guest, or the guest last reported that the
    /// program had read some.
    last_input: Instant,
    /// When the guest was last asked how much of stdin the program has read.
    last_query: Instant,
    /// How many more bytes of stdin the guest accepts, or `None` once stdin has ended.
    stdin_credit: Option<usize>,
    is_stdin_terminal: bool,
    /// Whether any byte of stdin has been sent to the guest.
    pub has_forwarded_stdin: bool,
    pub writers: StreamWriters,
    /// The number of stdout bytes that the guest has sent and the host has not yet acknowledged.
    /// `None` once the stream is closed.
    stdout_unacknowledged: Option<usize>,
    /// The number of stderr bytes that the guest has sent and the host has not yet acknowledged.
    /// `None` once the stream is closed.
    stderr_unacknowledged: Option<usize>,
    raw_mode: Option<RawModeGuard>,
    /// Which of the program's streams are terminals, and whether stdout and stderr are the same
    /// file. The guest receives these flags when it is told to start the program.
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
        keys: SignalKeyMode,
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
            // The guest has only one terminal. If stdout and stderr are different terminals on the
            // host, only stdout becomes a terminal in the guest.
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
    /// The launcher leaves bytes in the host's stdin pipe until the program has read them, so the
    /// pipe can fill up and block its writer. The guest's init is not notified when the program
    /// reads, so the launcher has to ask. The interval doubles with each query.
    pub fn until_stdin_query(&self) -> Option<Duration> {
        let idle = self.last_query.saturating_duration_since(self.last_input);
        let due = self.last_query.max(self.last_input) + idle.clamp(FIRST_QUERY_DELAY, TICK);
        let is_waiting = self.stdin_credit.is_some() && self.stdin.may_block_writer();
        is_waiting.then(|| due.saturating_duration_since(Instant::now()))
    }

    /// Returns the streams to poll. Stdin is included if the guest accepts more input. Stdout and
    /// stderr are included while they are open, to detect that the reading process has closed its
    /// end.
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
        // For stdout and stderr, only an error or a hang-up is of interest, and `poll` reports
        // those even with an empty event mask.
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
                // The host can no longer write this stream, so close it in the guest too. The
                // program's next write then gets SIGPIPE, as it would on the host.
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

    /// Tells the guest how many bytes of `stream` the host has written, which allows the guest to
    /// send as many more. Does nothing until the count reaches a quarter of the flow-control
    /// window.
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

    /// Queues the guest's `bytes` for stdout or stderr. Fails if the guest has sent more than flow
    /// control allows.
    pub fn write_output(&mut self, stream: Stream, bytes: &[u8]) -> Result<(), GuestFailure> {
        let Some(unacknowledged) = self.unacknowledged(stream) else {
            return Ok(());
        };
        *unacknowledged += bytes.len();
        // The limit is two flow-control windows rather than one, because the guest sends whatever
        // is left in the program's pipes when the program ends.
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

    /// Stops forwarding stdin. Once the program has ended, the remaining input must be left for
    /// whichever host process reads it next.
    pub fn stop_reading(&mut self) {
        self.stdin_credit = None;
    }
}
