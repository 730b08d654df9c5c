//! The program's three streams, between frames and the host's descriptors, with credit in both
//! directions.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags};
use rustix::io::Errno;
use rustix::termios::isatty;
use sysinit::wire::{self, StartFlags, Stream, TerminalSize};

use super::context::Descriptors;
use super::control::Waker;
use super::input::Input;
use super::sink::Sinks;
use super::terminal::{self, Keys, RawMode};
use crate::boot::{GuestFailure, ProtocolVersion, TICK, Vm};
use crate::error::{Context, Error};

const FIRST_INQUIRY: Duration = Duration::from_millis(2);

pub struct Streams {
    stdin: Input,
    /// When stdin last moved, and when the guest was last asked how much of it has been read.
    last_input: Instant,
    last_inquiry: Instant,
    /// How much more the guest takes. `None` once stdin has ended.
    stdin_credit: Option<usize>,
    is_stdin_typed: bool,
    /// Whether any byte of stdin has been sent to the guest.
    pub has_forwarded_stdin: bool,
    pub sinks: Sinks,
    /// For each output that is still open, the bytes that the guest has sent and has no credit for
    /// yet.
    stdout_debt: Option<usize>,
    stderr_debt: Option<usize>,
    raw_mode: Option<RawMode>,
    /// Where the guest's streams lead.
    pub flags: StartFlags,
}

pub fn is_same_file(a: impl AsFd, b: impl AsFd) -> bool {
    match (rustix::fs::fstat(a), rustix::fs::fstat(b)) {
        (Ok(a), Ok(b)) => a.st_dev == b.st_dev && a.st_ino == b.st_ino,
        _ => false,
    }
}

impl Streams {
    pub fn new(
        stdio: Descriptors,
        waker: &Arc<Waker>,
        keys: Keys,
        protocol: ProtocolVersion,
    ) -> Self {
        let Descriptors {
            stdin,
            stdout,
            stderr,
        } = stdio;
        let merged = is_same_file(&stdout, &stderr);
        let is_interactive = isatty(&stdout) && is_same_file(&stdin, &stdout);
        let raw_mode = if is_interactive {
            RawMode::enter(stdin.as_fd(), keys)
        } else {
            None
        };
        let flags = StartFlags {
            stdin_on_terminal: raw_mode.is_some(),
            stdout_on_terminal: isatty(&stdout),
            // The guest has one terminal, and stdout has the first claim to it.
            stderr_on_terminal: isatty(&stderr) && (merged || !isatty(&stdout)),
            merged,
            cooked: raw_mode.is_some(),
            ..StartFlags::default()
        };
        Self {
            is_stdin_typed: isatty(&stdin),
            has_forwarded_stdin: false,
            stdin: match protocol {
                ProtocolVersion::V1 => Input::read_ahead(stdin),
                ProtocolVersion::V2 => Input::new(stdin),
            },
            last_input: Instant::now(),
            last_inquiry: Instant::now(),
            stdin_credit: Some(wire::WINDOW),
            sinks: Sinks::new(stdout, stderr, waker),
            stdout_debt: Some(0),
            stderr_debt: Some(0),
            raw_mode,
            flags,
        }
    }

    /// The terminal's size. Its mode is set again too.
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

    /// Gives the terminal its own mode back, until it is refreshed.
    pub fn release_terminal(&self) {
        if let Some(mode) = &self.raw_mode {
            mode.lift();
        }
    }

    /// How long until the guest should be asked how much of stdin has been read. Its kernel does
    /// not tell, and a full pipe here gets no more until that is known. The pauses double.
    pub fn until_inquiry(&self) -> Option<Duration> {
        let idle = self.last_inquiry.saturating_duration_since(self.last_input);
        let due = self.last_inquiry.max(self.last_input) + idle.clamp(FIRST_INQUIRY, TICK);
        let is_waiting = self.stdin_credit.is_some() && self.stdin.is_held_up();
        is_waiting.then(|| due.saturating_duration_since(Instant::now()))
    }

    /// The streams to poll: stdin if the guest can take more, and each output for the sign that its
    /// reader has gone.
    pub fn watched(&self, vm: &Vm) -> Vec<Stream> {
        let mut streams = Vec::new();
        let has_credit = self.stdin_credit.is_some_and(|credit| credit > 0);
        if has_credit
            && vm.channel.has_room()
            && (!self.is_stdin_typed || terminal::is_in_foreground(self.stdin.as_fd()))
        {
            streams.push(Stream::STDIN);
        }
        if self.stdout_debt.is_some() {
            streams.push(Stream::STDOUT);
        }
        if self.stderr_debt.is_some() {
            streams.push(Stream::STDERR);
        }
        streams
    }

    pub fn poll_fd(&self, stream: Stream) -> PollFd<'_> {
        // An error or a hang-up is reported without being asked for.
        let interest = if stream == Stream::STDIN {
            PollFlags::IN
        } else {
            PollFlags::empty()
        };
        PollFd::from_borrowed_fd(self.fd(stream), interest)
    }

    fn fd(&self, stream: Stream) -> BorrowedFd<'_> {
        if stream == Stream::STDIN {
            self.stdin.ready()
        } else {
            self.sinks.get(stream).fd()
        }
    }

    /// Acts on the streams that polling found `ready`, and gives credit for what has been written.
    pub fn serve(&mut self, vm: &mut Vm, ready: &[Stream]) -> Result<(), GuestFailure> {
        if ready.contains(&Stream::STDIN) {
            self.forward_stdin(vm)?;
        }
        if self.until_inquiry() == Some(Duration::ZERO) {
            self.last_inquiry = Instant::now();
            if vm.channel.has_room() {
                vm.channel.send(wire::Stdin { bytes: &[] });
            }
        }
        for stream in [Stream::STDOUT, Stream::STDERR] {
            if ready.contains(&stream) || self.sinks.get(stream).error().is_some() {
                // The program's next write then gets SIGPIPE, as it would here.
                if self.debt(stream).take().is_some() {
                    vm.channel.send(wire::Close { stream });
                }
            } else if vm.channel.has_room() {
                self.repay(vm, stream);
            }
        }
        Ok(())
    }

    fn forward_stdin(&mut self, vm: &mut Vm) -> Result<(), Error> {
        let Some(credit) = &mut self.stdin_credit else {
            return Ok(());
        };
        match self.stdin.look((*credit).min(wire::MAX_PAYLOAD)) {
            Err(Errno::AGAIN | Errno::INTR) => {}
            Ok(bytes) if !bytes.is_empty() => {
                *credit -= bytes.len();
                self.has_forwarded_stdin = true;
                self.last_input = Instant::now();
                vm.channel.send(wire::Stdin { bytes: &bytes });
            }
            // Input that breaks off must not pass for complete. These errors only say that there is
            // none.
            Err(errno)
                if ![Errno::BADF, Errno::ISDIR, Errno::NOTCONN].contains(&errno)
                    && !self.is_stdin_typed =>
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

    fn repay(&mut self, vm: &mut Vm, stream: Stream) {
        let count = self.sinks.get(stream).take_written(wire::WINDOW / 4);
        if count > 0
            && let Some(debt) = self.debt(stream)
        {
            *debt -= count;
            vm.channel.send(wire::Credit {
                stream,
                count: count as u32,
            });
        }
    }

    fn debt(&mut self, stream: Stream) -> &mut Option<usize> {
        if stream == Stream::STDOUT {
            &mut self.stdout_debt
        } else {
            &mut self.stderr_debt
        }
    }

    /// Takes bytes of stdout or stderr.
    pub fn take(&mut self, stream: Stream, bytes: &[u8]) -> Result<(), GuestFailure> {
        let Some(debt) = self.debt(stream) else {
            return Ok(());
        };
        *debt += bytes.len();
        // The second window is for what the pipes hold when the program ends.
        if *debt > 2 * wire::WINDOW {
            return Err(GuestFailure::ProtocolViolation(
                "more output than it had credit for".into(),
            ));
        }
        Ok(self
            .sinks
            .get(stream)
            .push(bytes)
            .context("write", "the program's output")?)
    }

    pub fn give_credit(&mut self, count: u32) {
        self.stdin.take(count as usize);
        self.last_input = Instant::now();
        if let Some(credit) = &mut self.stdin_credit {
            *credit = (*credit + count as usize).min(wire::WINDOW);
        }
    }

    /// After the program's end, what is left of stdin belongs to whoever reads it next.
    pub fn stop_reading(&mut self) {
        self.stdin_credit = None;
    }
}
