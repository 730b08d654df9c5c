//! The host's end of the channel, the byte stream that carries frames between the launcher and the
//! init. No call here blocks, and the buffer for each direction is bounded.

use std::io::{self, Read};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;

use rustix::net::SendFlags;
use sysinit::wire::{self, Frame, Ping, ToGuest, ToHost};

use super::guest_failure::GuestFailure;
use crate::payload::Frames;
use crate::settings::Transport;

/// A serial port has no flow control, so the guest must acknowledge each window of this many bytes
/// before the host sends the next.
const WINDOW: usize = 16 << 10;

/// The non-blocking, buffered connection over which the launcher and the guest's init exchange
/// frames.
pub struct Channel {
    socket: UnixStream,
    /// Encoded frames that are sent ahead of the rest of `bulk`, such as signals and stdin.
    urgent: Vec<u8>,
    /// The job's files and other items, which are encoded only as the socket has room for them.
    pub bulk: Frames,
    /// The number of bytes sent and received so far.
    pub traffic: u64,
    outgoing: Buffer,
    incoming: Buffer,
    flow_control: FlowControl,
}

/// The state of the flow control that the launcher adds to a serial port.
#[derive(Clone, Copy, PartialEq, Eq)]
enum FlowControl {
    /// The port is a virtio port, which has its own flow control.
    Native,
    /// The guest has acknowledged the last window, so the next may be sent.
    Acknowledged,
    /// The guest has not yet acknowledged the last window.
    AwaitingAck,
}

/// A byte buffer that is consumed from its start.
#[derive(Default)]
struct Buffer {
    bytes: Vec<u8>,
    /// How many of `bytes` have already been sent or parsed.
    consumed: usize,
}

impl Buffer {
    fn rest(&self) -> &[u8] {
        &self.bytes[self.consumed..]
    }

    fn discard_consumed(&mut self) {
        self.bytes.drain(..self.consumed);
        self.consumed = 0;
    }
}

/// One complete frame from the guest, not yet decoded.
pub struct ReceivedFrame {
    kind: u8,
    payload: Vec<u8>,
}

impl ReceivedFrame {
    pub fn read(&self) -> ToHost<'_> {
        ToHost::read(self.kind, &self.payload)
    }
}

impl Channel {
    pub fn new(socket: UnixStream, transport: Transport) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        Ok(Self {
            socket,
            urgent: Vec::new(),
            bulk: Frames::default(),
            traffic: 0,
            outgoing: Buffer::default(),
            incoming: Buffer::default(),
            flow_control: if transport == Transport::Isa {
                FlowControl::Acknowledged
            } else {
                FlowControl::Native
            },
        })
    }

    pub fn fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }

    /// Queues a frame to be sent before any further files or other items of [`Self::bulk`].
    pub fn send<'a>(&mut self, frame: impl Frame<'a>) {
        frame.append_to(&mut self.urgent);
    }

    /// Returns whether the queue of [`Self::send`] is short enough for the caller to add more. The
    /// queue grows when the guest stops reading.
    pub fn has_room(&self) -> bool {
        self.urgent.len() < wire::MAX_PAYLOAD
    }

    /// Returns whether there are bytes that may be sent now.
    pub fn wants_to_write(&self) -> bool {
        let has_queued = !self.urgent.is_empty() || !self.bulk.is_empty();
        !self.outgoing.rest().is_empty()
            || (has_queued && self.flow_control != FlowControl::AwaitingAck)
    }

    /// Writes as much of the queued data as the socket accepts without blocking.
    pub fn write(&mut self) -> Result<(), GuestFailure> {
        while self.wants_to_write() {
            if self.outgoing.rest().is_empty() {
                self.refill()?;
            }
            // If QEMU has exited, `read` reports that, after it has returned the guest's last
            // frames.
            let Ok(count) =
                rustix::net::send(&self.socket, self.outgoing.rest(), SendFlags::NOSIGNAL)
            else {
                break;
            };
            self.outgoing.consumed += count;
            self.traffic += count as u64;
        }
        Ok(())
    }

    /// Moves the next queued frames into the empty output buffer.
    fn refill(&mut self) -> Result<(), GuestFailure> {
        self.outgoing.discard_consumed();
        let buffer = &mut self.outgoing.bytes;
        buffer.append(&mut self.urgent);
        while buffer.len() < WINDOW && !self.bulk.is_empty() {
            self.bulk.write_next(buffer)?;
        }
        if self.flow_control != FlowControl::Native {
            // Only the first window is sent now. The remainder stays ahead of all newer frames.
            self.urgent = split_after_window(buffer);
            Ping::PACE.append_to(buffer);
            self.flow_control = FlowControl::AwaitingAck;
        }
        Ok(())
    }

    /// Reads the bytes that have arrived, and returns whether there were any. Fails if QEMU has
    /// closed the channel.
    pub fn read(&mut self) -> Result<bool, GuestFailure> {
        self.incoming.discard_consumed();
        let buffer = &mut self.incoming.bytes;
        let before = buffer.len();
        match (&self.socket)
            .take(2 * wire::MAX_PAYLOAD as u64)
            .read_to_end(buffer)
        {
            _ if buffer.len() > before => Ok(true),
            Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => Ok(false),
            _ => Err(GuestFailure::Stopped),
        }
    }

    /// Returns the next complete frame that has been read. Flow control acknowledgements and
    /// unknown optional frames are consumed here, and not returned.
    pub fn frame(&mut self) -> Result<Option<ReceivedFrame>, GuestFailure> {
        loop {
            let wire::Unread { kind, payload } = match wire::split(self.incoming.rest()) {
                Ok(Some(frame)) => frame,
                Ok(None) => return Ok(None),
                Err(wire::Oversized) => {
                    return Err(GuestFailure::ProtocolViolation("an oversized frame".into()));
                }
            };
            let received = ReceivedFrame {
                kind,
                payload: payload.to_vec(),
            };
            self.incoming.consumed += wire::HEADER + received.payload.len();
            self.traffic += received.payload.len() as u64;
            match received.read() {
                ToHost::Ping(Ping::PACE) if self.flow_control != FlowControl::Native => {
                    self.flow_control = FlowControl::Acknowledged
                }
                ToHost::Optional(_) => {}
                _ => return Ok(Some(received)),
            }
        }
    }
}

/// Shortens `buffer` to about one window of whole frames, and returns the frames that were removed.
/// A long frame of plain bytes is split into two frames.
fn split_after_window(buffer: &mut Vec<u8>) -> Vec<u8> {
    let mut end = 0;
    while end < WINDOW
        && let Ok(Some(wire::Unread { kind, payload })) = wire::split(&buffer[end..])
    {
        let is_plain_bytes = matches!(
            ToGuest::read(kind, payload),
            ToGuest::Data(_) | ToGuest::Stdin(_) | ToGuest::Arguments(_)
        );
        if is_plain_bytes && payload.len() > WINDOW {
            let second_header = wire::header(kind, payload.len() - WINDOW);
            buffer[end..end + wire::HEADER].copy_from_slice(&wire::header(kind, WINDOW));
            let rest = buffer.split_off(end + wire::HEADER + WINDOW);
            return [&second_header[..], &rest].concat();
        }
        end += wire::HEADER + payload.len();
    }
    buffer.split_off(end)
}
