//! The host's end of the *channel*: the serial port over which the launcher and the guest's init
//! exchange protocol messages, called *frames*. No call here blocks, and the buffer for each
//! direction is bounded.

use std::io::{self, Read};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;

use rustix::net::SendFlags;
use sysinit::wire::{self, Frame, Ping, ToGuest, ToHost};

use super::guest_failure::GuestFailure;
use crate::payload::FrameQueue;
use crate::settings::Transport;

/// The number of bytes that the host sends over an ISA serial port before it waits for the guest's
/// acknowledgement. Such a port has no flow control of its own.
const WINDOW: usize = 16 << 10;

/// The non-blocking, buffered connection over which the launcher and the guest's init exchange
/// protocol messages (frames).
pub struct Channel {
    socket: UnixStream,
    /// Encoded frames, such as signals and stdin, that are sent before anything still queued in
    /// `bulk`.
    urgent: Vec<u8>,
    /// The queue of large uploads, such as the program and its files. Each item is encoded only
    /// when the socket has room for it.
    pub bulk: FrameQueue,
    /// The number of bytes sent and received so far.
    pub traffic: u64,
    outgoing: ByteQueue,
    incoming: ByteQueue,
    flow_control: FlowControlState,
}

/// Whether the launcher may send more bytes over the serial port to the guest, or must first wait
/// for the guest to acknowledge the earlier bytes.
#[derive(Clone, Copy, PartialEq, Eq)]
enum FlowControlState {
    /// The port is a virtio port, which has its own flow control.
    Native,
    /// The guest has acknowledged the last `WINDOW` bytes, so more may be sent.
    Acknowledged,
    /// The guest has not yet acknowledged the last `WINDOW` bytes, so the host must wait.
    AwaitingAck,
}

/// A byte buffer that is consumed from its start.
#[derive(Default)]
struct ByteQueue {
    bytes: Vec<u8>,
    /// How many of `bytes` have already been sent or parsed.
    consumed: usize,
}

impl ByteQueue {
    fn rest(&self) -> &[u8] {
        &self.bytes[self.consumed..]
    }

    fn discard_consumed(&mut self) {
        self.bytes.drain(..self.consumed);
        self.consumed = 0;
    }
}

/// One complete protocol message (frame) from the guest, not yet decoded.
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
            bulk: FrameQueue::default(),
            traffic: 0,
            outgoing: ByteQueue::default(),
            incoming: ByteQueue::default(),
            flow_control: if transport == Transport::Isa {
                FlowControlState::Acknowledged
            } else {
                FlowControlState::Native
            },
        })
    }

    pub fn fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }

    /// Queues `frame` with priority: it is sent before any file or other upload that is still
    /// waiting in [`Self::bulk`].
    pub fn send<'a>(&mut self, frame: impl Frame<'a>) {
        frame.append_to(&mut self.urgent);
    }

    /// Returns whether the caller may queue more frames with [`Self::send`]. The answer is `false`
    /// once too many bytes are waiting to be sent, which happens when the guest stops reading.
    pub fn has_room(&self) -> bool {
        self.urgent.len() < wire::MAX_PAYLOAD
    }

    /// Returns whether there are bytes that may be sent now.
    pub fn wants_to_write(&self) -> bool {
        let has_queued = !self.urgent.is_empty() || !self.bulk.is_empty();
        !self.outgoing.rest().is_empty()
            || (has_queued && self.flow_control != FlowControlState::AwaitingAck)
    }

    /// Writes as much of the queued data as the socket accepts without blocking.
    pub fn write(&mut self) -> Result<(), GuestFailure> {
        while self.wants_to_write() {
            if self.outgoing.rest().is_empty() {
                self.refill()?;
            }
            // Ignore a send error. If QEMU has exited, `read` reports that later, after it has
            // returned the last frames that the guest sent.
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
        if self.flow_control != FlowControlState::Native {
            // Send only about `WINDOW` bytes now, followed by a ping that the guest acknowledges.
            // The remaining bytes go to the front of `urgent`, so that no newer frame overtakes
            // them.
            self.urgent = split_after_window(buffer);
            Ping::PACE.append_to(buffer);
            self.flow_control = FlowControlState::AwaitingAck;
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
            let wire::UndecodedFrame { kind, payload } = match wire::split(self.incoming.rest()) {
                Ok(Some(frame)) => frame,
                Ok(None) => return Ok(None),
                Err(wire::OversizedFrame) => {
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
                ToHost::Ping(Ping::PACE) if self.flow_control != FlowControlState::Native => {
                    self.flow_control = FlowControlState::Acknowledged
                }
                ToHost::Optional(_) => {}
                _ => return Ok(Some(received)),
            }
        }
    }
}

/// Shortens `buffer` to about `WINDOW` bytes, ending at a frame boundary, and returns the frames
/// that were cut off. A long frame of file data, stdin or arguments is split into two frames.
fn split_after_window(buffer: &mut Vec<u8>) -> Vec<u8> {
    let mut end = 0;
    while end < WINDOW
        && let Ok(Some(wire::UndecodedFrame { kind, payload })) = wire::split(&buffer[end..])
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
