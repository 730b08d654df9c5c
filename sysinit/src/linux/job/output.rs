//! Forwarding the program's stdout or stderr to the host, without blocking on the program.

use rustix::fd::{AsFd, OwnedFd};
use rustix::io::Errno;
use rustix::pipe::{PipeFlags, SpliceFlags, fcntl_getpipe_size, fcntl_setpipe_size, splice};

use super::channel::HostConnection;
use crate::linux::error::{Context, Result};
use crate::linux::pipe::Pipe;
use crate::wire;

/// The default capacity of a pipe.
const DEFAULT_PIPE_SIZE: usize = 64 << 10;
const LARGE_PIPE_SIZE: usize = 512 << 10;

/// The forwarding state of one output stream: stdout or stderr.
pub struct OutputForwarder {
    /// The type byte of the frames (protocol messages) that carry this stream to the host:
    /// `wire::Stdout::KIND` or `wire::Stderr::KIND`.
    kind: u8,
    /// How many more bytes the host will accept.
    pub credit: usize,
    /// An intermediate pipe for zero-copy output, whose capacity is exactly one payload. It is
    /// created once the program has filled its own pipe.
    splice_pipe: Option<Pipe>,
}

impl OutputForwarder {
    pub fn new(kind: u8) -> Self {
        Self {
            kind,
            credit: wire::WINDOW,
            splice_pipe: None,
        }
    }

    pub fn has_credit(&self) -> bool {
        self.credit > 0
    }

    /// Reads the program's output from the descriptor in `slot`, and sends it to the host in at
    /// most one frame (protocol message). Returns the number of bytes sent. At end-of-file, closes
    /// the descriptor.
    pub fn forward(
        &mut self,
        slot: &mut Option<OwnedFd>,
        channel: &mut HostConnection,
    ) -> Result<usize> {
        let Some(stream) = slot else { return Ok(0) };
        let count = match self.read_payload(stream, channel) {
            Err(Errno::AGAIN) => return Ok(0),
            // A pty master reports end-of-file as `EIO`, once its slave is closed.
            Ok(0) | Err(_) => {
                *slot = None;
                return Ok(0);
            }
            Ok(count) => count,
        };
        self.send(count, channel)?;
        self.credit -= count;
        if count == DEFAULT_PIPE_SIZE && self.splice_pipe.is_none() && channel.is_virtio {
            self.splice_pipe = enable_splicing(stream).ok();
        }
        Ok(count)
    }

    /// Forwards the stream until it is empty or the host accepts no more bytes. Returns whether the
    /// stream is empty.
    pub fn drain(
        &mut self,
        slot: &mut Option<OwnedFd>,
        channel: &mut HostConnection,
    ) -> Result<bool> {
        while self.has_credit() {
            if self.forward(slot, channel)? == 0 {
                return Ok(true);
            }
        }
        Ok(slot.is_none())
    }

    /// Moves up to one frame's payload out of `stream`. The bytes go into the splice pipe if there
    /// is one, and otherwise into the payload buffer of `channel`.
    fn read_payload(
        &self,
        stream: &OwnedFd,
        channel: &mut HostConnection,
    ) -> rustix::io::Result<usize> {
        let limit = self.credit.min(wire::MAX_PAYLOAD);
        match &self.splice_pipe {
            Some(splice_pipe) => splice(
                stream,
                None,
                &splice_pipe.writer,
                None,
                limit,
                SpliceFlags::NONBLOCK,
            ),
            None => rustix::io::read(stream, channel.payload_buffer(limit)),
        }
    }

    /// Sends the `length` bytes that [`Self::read_payload`] has moved.
    fn send(&self, mut length: usize, channel: &mut HostConnection) -> Result {
        let Some(splice_pipe) = &self.splice_pipe else {
            return channel.send_buffered(self.kind, length);
        };
        // The virtio console driver accepts spliced pages without a copy. But it corrupts its queue
        // unless the splice covers the whole pipe and no page is empty. A completely full splice
        // pipe meets both conditions.
        if length == wire::MAX_PAYLOAD {
            return channel.send_spliced(self.kind, splice_pipe.reader.as_fd());
        }
        while length > 0 {
            let buffer = channel.payload_buffer(length);
            let count = rustix::io::read(&splice_pipe.reader, buffer).context("read", "a pipe")?;
            channel.send_buffered(self.kind, count)?;
            length -= count;
        }
        Ok(())
    }
}

/// Returns a new intermediate pipe for zero-copy output. Also enlarges `stream`, the pipe that the
/// program writes to, so that fewer context switches to PID 1 are needed. Fails if `stream` is a
/// terminal.
fn enable_splicing(stream: &OwnedFd) -> rustix::io::Result<Pipe> {
    if fcntl_getpipe_size(stream)? == DEFAULT_PIPE_SIZE {
        fcntl_setpipe_size(stream, LARGE_PIPE_SIZE)?;
    }
    let splice_pipe = Pipe::with(PipeFlags::NONBLOCK)?;
    fcntl_setpipe_size(&splice_pipe.reader, wire::MAX_PAYLOAD)?;
    Ok(splice_pipe)
}
