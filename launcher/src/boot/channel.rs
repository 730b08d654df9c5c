//! The host's end of the framed channel. It never blocks, and holds a bounded amount in each
//! direction.

use std::io::{self, Read};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;

use rustix::net::SendFlags;
use sysinit::wire::{self, Frame, Ping, ToGuest, ToHost};

use super::guest_failure::GuestFailure;
use crate::payload::Frames;
use crate::settings::Transport;

/// A serial port has no flow control, so the guest must confirm each stretch of this many bytes.
const STRETCH: usize = 16 << 10;

pub struct Channel {
    socket: UnixStream,
    /// Frames that go before any more of `bulk`.
    urgent: Vec<u8>,
    pub bulk: Frames,
    /// The bytes that have passed, in both directions.
    pub traffic: u64,
    outgoing: Buffer,
    incoming: Buffer,
    pace: Pace,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Pace {
    /// The port has flow control.
    Free,
    /// The next stretch may go.
    Confirmed,
    Waiting,
}

/// Bytes, of which a first part has been dealt with.
#[derive(Default)]
struct Buffer {
    bytes: Vec<u8>,
    done: usize,
}

impl Buffer {
    fn rest(&self) -> &[u8] {
        &self.bytes[self.done..]
    }

    fn forget_done(&mut self) {
        self.bytes.drain(..self.done);
        self.done = 0;
    }
}

/// A whole frame from the guest.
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
            pace: if transport == Transport::Isa {
                Pace::Confirmed
            } else {
                Pace::Free
            },
        })
    }

    pub fn fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }

    /// Queues a frame ahead of [`Self::bulk`].
    pub fn send<'a>(&mut self, frame: impl Frame<'a>) {
        frame.append_to(&mut self.urgent);
    }

    /// Whether the guest is taking what it is sent, so that more may be queued.
    pub fn has_room(&self) -> bool {
        self.urgent.len() < wire::MAX_PAYLOAD
    }

    pub fn wants_to_write(&self) -> bool {
        let has_queued = !self.urgent.is_empty() || !self.bulk.is_empty();
        !self.outgoing.rest().is_empty() || (has_queued && self.pace != Pace::Waiting)
    }

    /// Writes what the socket takes.
    pub fn write(&mut self) -> Result<(), GuestFailure> {
        while self.wants_to_write() {
            if self.outgoing.rest().is_empty() {
                self.refill()?;
            }
            // If QEMU is gone, reading finds that out, after the last of what the guest said.
            let Ok(count) =
                rustix::net::send(&self.socket, self.outgoing.rest(), SendFlags::NOSIGNAL)
            else {
                break;
            };
            self.outgoing.done += count;
            self.traffic += count as u64;
        }
        Ok(())
    }

    fn refill(&mut self) -> Result<(), GuestFailure> {
        self.outgoing.forget_done();
        let buffer = &mut self.outgoing.bytes;
        buffer.append(&mut self.urgent);
        while buffer.len() < STRETCH && !self.bulk.is_empty() {
            self.bulk.write_next(buffer)?;
        }
        if self.pace != Pace::Free {
            // Only the first stretch goes now. What is left stays ahead of all newer frames.
            self.urgent = cut(buffer);
            Ping::PACE.append_to(buffer);
            self.pace = Pace::Waiting;
        }
        Ok(())
    }

    /// Reads what has arrived, and says whether there was anything.
    pub fn read(&mut self) -> Result<bool, GuestFailure> {
        self.incoming.forget_done();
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

    /// The next whole frame that is not the channel's own concern.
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
            self.incoming.done += wire::HEADER + received.payload.len();
            self.traffic += received.payload.len() as u64;
            match received.read() {
                ToHost::Ping(Ping::PACE) if self.pace != Pace::Free => self.pace = Pace::Confirmed,
                ToHost::Optional(_) => {}
                _ => return Ok(Some(received)),
            }
        }
    }
}

/// Keeps about one stretch of whole frames in `buffer`, splitting a long one that can be split, and
/// gives the rest.
fn cut(buffer: &mut Vec<u8>) -> Vec<u8> {
    let mut end = 0;
    while end < STRETCH
        && let Ok(Some(wire::Unread { kind, payload })) = wire::split(&buffer[end..])
    {
        let is_plain_bytes = matches!(
            ToGuest::read(kind, payload),
            ToGuest::Data(_) | ToGuest::Stdin(_) | ToGuest::Arguments(_)
        );
        if is_plain_bytes && payload.len() > STRETCH {
            let second_header = wire::header(kind, payload.len() - STRETCH);
            buffer[end..end + wire::HEADER].copy_from_slice(&wire::header(kind, STRETCH));
            let rest = buffer.split_off(end + wire::HEADER + STRETCH);
            return [&second_header[..], &rest].concat();
        }
        end += wire::HEADER + payload.len();
    }
    buffer.split_off(end)
}
