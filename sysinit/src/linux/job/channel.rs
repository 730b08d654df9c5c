//! Sending frames (protocol messages) to the launcher on the host, through a serial or virtio port.
//!
//! The virtio console driver loses wake-ups if a port is polled during a write. So only PID 1 uses
//! the port, and it never does both at once.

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

/// The open port to the launcher. It is global so that [`report_failure`] and [`report_exit`] can
/// send their frames while the init exits.
static PORT: SpinLock<Option<BorrowedFd<'static>>> = SpinLock::new(None);

/// The init's connection to the launcher on the host: an open serial or virtio port, and a buffer
/// for outgoing frames (protocol messages).
pub struct HostConnection {
    pub port: BorrowedFd<'static>,
    pub is_virtio: bool,
    /// A buffer for one frame: a header and the longest payload.
    frame: &'static mut [u8],
}

impl HostConnection {
    /// Opens the serial device `name` if `name` is a path, or else waits for the virtio port with
    /// that name. From then on, the init reports its failures and its exit status through the port.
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

    /// Encodes and sends `frame`. For bulk data, use [`Self::payload_buffer`].
    pub fn send<'a, F: Frame<'a>>(&self, frame: &F) -> Result {
        send(self.port, F::KIND, &|sink| frame.write_payload(sink))
    }

    /// Returns a buffer of up to `limit` bytes, which the caller fills with a payload and then
    /// sends with [`Self::send_buffered`].
    pub fn payload_buffer(&mut self, limit: usize) -> &mut [u8] {
        let end = wire::HEADER + limit.min(wire::MAX_PAYLOAD);
        self.frame.get_mut(wire::HEADER..end).unwrap_or_default()
    }

    /// Sends the first `length` bytes of the [payload buffer](Self::payload_buffer) as a frame of
    /// this `kind`. Sends nothing if `length` is 0.
    pub fn send_buffered(&mut self, kind: u8, length: usize) -> Result {
        if length == 0 {
            return Ok(());
        }
        if let Some(header) = self.frame.first_chunk_mut() {
            *header = wire::header(kind, length);
        }
        let frame = self.frame.get(..wire::HEADER + length).unwrap_or_default();
        fs::write_all(self.port, frame).context("write to", "the channel")
    }

    /// Sends a frame by splicing the pages of `pipe` into the port, without a copy. The pipe must
    /// hold exactly [`wire::MAX_PAYLOAD`] bytes.
    pub fn send_spliced(&self, kind: u8, pipe: BorrowedFd<'_>) -> Result {
        splice_frame(self.port, kind, pipe).context("write to", "the channel")
    }
}

fn splice_frame(port: BorrowedFd<'_>, kind: u8, pipe: BorrowedFd<'_>) -> rustix::io::Result<()> {
    let mut left = wire::MAX_PAYLOAD;
    fs::write_all(port, &wire::header(kind, left))?;
    // One `splice` call may not send the whole payload, so loop. That happens if the user's program
    // spliced the data from a socket, because the driver then has to copy the pages.
    while left > 0 {
        match splice(pipe, None, port, None, left, SpliceFlags::empty())? {
            0 => return Err(Errno::IO),
            count => left -= count,
        }
    }
    Ok(())
}

/// Sends a frame of this `kind`. Calls `write_payload` twice: to measure the payload, and to write
/// it.
fn send(port: BorrowedFd<'_>, kind: u8, write_payload: &dyn Fn(Sink<'_>)) -> Result {
    let mut length = 0;
    write_payload(&mut |piece| length += piece.len());

    let mut writer = PortWriter {
        port,
        buffer: Buffer::new([0; _]),
        result: Ok(()),
    };
    writer.add(&wire::header(kind, length));
    write_payload(&mut |piece| writer.add(piece));
    writer.flush_with(b"");
    writer.result.context("write to", "the channel")
}

/// A buffered writer for the port. Each write wakes the host, so small pieces are combined.
struct PortWriter<'a> {
    port: BorrowedFd<'a>,
    buffer: Buffer<[u8; 256]>,
    /// The first write error. After an error, nothing more is written.
    result: rustix::io::Result<()>,
}

impl PortWriter<'_> {
    fn add(&mut self, piece: &[u8]) {
        if self.buffer.extend(&[piece]).is_err() {
            self.flush_with(piece);
        }
    }

    /// Writes the buffered bytes, and then `more`.
    fn flush_with(&mut self, more: &[u8]) {
        for bytes in [self.buffer.bytes(), more] {
            if self.result.is_ok() {
                self.result = fs::write_all(self.port, bytes);
            }
        }
        self.buffer.clear();
    }
}

/// Sends a frame while the init exits. Errors are ignored, since there is nowhere left to report
/// them.
fn report(kind: u8, write_payload: &dyn Fn(Sink<'_>)) {
    if let Some(port) = PORT.with(|port| *port) {
        let _ = send(port, kind, write_payload);
    }
}

fn report_failure(errno: Option<i32>, message: &[&[u8]]) {
    // The message is the frame's last field. So the frame is encoded with an empty message, and the
    // pieces of the real message are appended.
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
    // Wait for the launcher to terminate QEMU. Powering off first could lose the frame, and would
    // make QEMU exit more slowly.
    time::sleep(Duration::from_secs(60));
}
