//! Sending frames to the launcher.
//!
//! Only PID 1 ever touches the port, and never polls it while writing: the virtio console driver
//! loses wake-ups otherwise.

use core::time::Duration;

use rustix::fd::BorrowedFd;
use rustix::io::Errno;
use rustix::pipe::{SpliceFlags, splice};

use super::port;
use crate::linux::buffer::Buffer;
use crate::linux::error::{Context, Result};
use crate::linux::shutdown::{self, ExitReporter};
use crate::linux::status::Status;
use crate::linux::{fs, sys, time};
use crate::spin_lock::SpinLock;
use crate::wire::{self, Frame, Sink};

/// The port, for the report at the end.
static PORT: SpinLock<Option<BorrowedFd<'static>>> = SpinLock::new(None);

pub struct Channel {
    pub port: BorrowedFd<'static>,
    pub is_virtio: bool,
    /// Room for a header and the longest payload.
    frame: &'static mut [u8],
}

impl Channel {
    /// Opens the serial device `name` if that is a path, or else waits for the virtio port of that
    /// name. From then on, the init's end is reported there.
    pub fn open(name: &[u8]) -> Result<Self> {
        let is_virtio = !name.starts_with(b"/");
        let port = if is_virtio {
            port::wait_for_virtio(name)
        } else {
            port::open_serial(name)?
        };
        let port = sys::keep_open(port);
        PORT.with(|slot| *slot = Some(port));
        shutdown::set_exit_reporter(ExitReporter {
            failure: report_failure,
            exit: report_exit,
        });
        let frame =
            sys::reserve(wire::HEADER + wire::MAX_PAYLOAD).context("open", "the channel")?;
        Ok(Self {
            port,
            is_virtio,
            frame,
        })
    }

    /// Sends a frame that is usually small.
    pub fn send<'a, F: Frame<'a>>(&self, frame: &F) -> Result {
        send(self.port, F::KIND, &|sink| frame.write_payload(sink))
    }

    /// A place to read up to `limit` bytes into, for [`Self::send_filled`].
    pub fn room(&mut self, limit: usize) -> &mut [u8] {
        let end = wire::HEADER + limit.min(wire::MAX_PAYLOAD);
        self.frame.get_mut(wire::HEADER..end).unwrap_or_default()
    }

    /// Sends the first `length` bytes of the [room](Self::room), if there are any, as a `kind` of
    /// frame that holds only bytes.
    pub fn send_filled(&mut self, kind: u8, length: usize) -> Result {
        if length == 0 {
            return Ok(());
        }
        if let Some(header) = self.frame.first_chunk_mut() {
            *header = wire::header(kind, length);
        }
        let frame = self.frame.get(..wire::HEADER + length).unwrap_or_default();
        fs::write_all(self.port, frame).context("write to", "the channel")
    }

    /// Sends the longest payload by handing over the pages of `pipe`, which must hold that much and
    /// no more.
    pub fn send_pages(&self, kind: u8, pipe: BorrowedFd<'_>) -> Result {
        splice_frame(self.port, kind, pipe).context("write to", "the channel")
    }
}

fn splice_frame(port: BorrowedFd<'_>, kind: u8, pipe: BorrowedFd<'_>) -> rustix::io::Result<()> {
    let mut left = wire::MAX_PAYLOAD;
    fs::write_all(port, &wire::header(kind, left))?;
    // What came from a socket is copied rather than handed over, and takes several calls.
    while left > 0 {
        match splice(pipe, None, port, None, left, SpliceFlags::empty())? {
            0 => return Err(Errno::IO),
            count => left -= count,
        }
    }
    Ok(())
}

/// Sends a frame whose payload is what `write_payload` gives to its sink.
fn send(port: BorrowedFd<'_>, kind: u8, write_payload: &dyn Fn(Sink<'_>)) -> Result {
    let mut length = 0;
    write_payload(&mut |piece| length += piece.len());

    let mut writer = Writer {
        port,
        held: Buffer::new([0; _]),
        result: Ok(()),
    };
    writer.add(&wire::header(kind, length));
    write_payload(&mut |piece| writer.add(piece));
    writer.flush_with(b"");
    writer.result.context("write to", "the channel")
}

/// Each write wakes the host, so this gathers small pieces into one.
struct Writer<'a> {
    port: BorrowedFd<'a>,
    held: Buffer<[u8; 256]>,
    /// After an error, nothing more is written.
    result: rustix::io::Result<()>,
}

impl Writer<'_> {
    fn add(&mut self, piece: &[u8]) {
        if self.held.extend(&[piece]).is_err() {
            self.flush_with(piece);
        }
    }

    /// Writes what is held, and then `more`.
    fn flush_with(&mut self, more: &[u8]) {
        for bytes in [self.held.bytes(), more] {
            if self.result.is_ok() {
                self.result = fs::write_all(self.port, bytes);
            }
        }
        self.held.clear();
    }
}

/// Sends a frame at the init's end, when nothing can be done about a failure.
fn report(kind: u8, write_payload: &dyn Fn(Sink<'_>)) {
    if let Some(port) = PORT.with(|port| *port) {
        let _ = send(port, kind, write_payload);
    }
}

fn report_failure(errno: Option<i32>, message: &[&[u8]]) {
    // The message is the last field, so its pieces can follow an empty one.
    let failure = wire::Failure {
        errno: errno.unwrap_or(0) as u32,
        message: b"",
    };
    report(wire::Failure::KIND, &|sink| {
        failure.write_payload(sink);
        for piece in message {
            sink(piece);
        }
    });
}

fn report_exit(status: Status) {
    let exit = wire::Exit {
        status: Some(status.0),
    };
    report(wire::Exit::KIND, &|sink| exit.write_payload(sink));
    // The launcher ends the guest. Powering off first could lose the frame, and would slow QEMU
    // down.
    time::sleep(Duration::from_secs(60));
}
