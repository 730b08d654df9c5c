//! A client for QMP, the JSON protocol of QEMU's monitor.

use std::collections::VecDeque;
use std::io::{self, BufRead, BufReader, IoSlice, Read};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags};
use serde_json::{Value, json};

/// How many of QEMU's most recent messages are kept for diagnostics.
const TRANSCRIPT_LINES: usize = 16;

/// A connection to QEMU's QMP monitor. QEMU answers commands in order, so several can be sent
/// before the first is answered.
pub struct Qmp {
    socket: BufReader<UnixStream>,
    /// The number of commands that QEMU has not answered yet.
    unanswered: usize,
    /// Whether QEMU has sent the `RESUME` event.
    resumed: bool,
    version: String,
    /// The last lines that QEMU has sent.
    transcript: VecDeque<String>,
}

impl Qmp {
    /// Wraps the monitor's `socket`. A reply that takes longer than `timeout` is an error.
    pub fn new(socket: UnixStream, timeout: Option<Duration>) -> io::Result<Self> {
        socket.set_read_timeout(timeout)?;
        Ok(Self {
            socket: BufReader::new(socket),
            unanswered: 0,
            resumed: false,
            version: String::new(),
            transcript: VecDeque::new(),
        })
    }

    /// Sends `qmp_capabilities`, which must be the first command on a connection. Does not wait for
    /// the reply.
    pub fn negotiate(&mut self) {
        self.send("qmp_capabilities", json!({}), None);
    }

    /// Starts a migration that skips the guest's memory. `command` is `migrate` to save, or
    /// `migrate-incoming` to restore. Returns the socket for the migration stream, without waiting
    /// for QEMU's replies.
    pub fn begin_migration(&mut self, command: &str) -> io::Result<UnixStream> {
        let (ours, theirs) = UnixStream::pair()?;
        let timeout = self.socket.get_ref().read_timeout()?;
        ours.set_read_timeout(timeout)?;
        ours.set_write_timeout(timeout)?;
        let without_memory =
            json!({ "capabilities": [{ "capability": "x-ignore-shared", "state": true }] });
        self.send("migrate-set-capabilities", without_memory, None);
        self.send("getfd", json!({ "fdname": "state" }), Some(theirs.as_fd()));
        self.send(command, json!({ "uri": "fd:state" }), None);
        Ok(ours)
    }

    /// Returns the socket, so that another client can continue the QMP session. Call this only
    /// before any reply has been read, because data in the read buffer would be lost.
    pub fn into_socket(self) -> UnixStream {
        self.socket.into_inner()
    }

    /// Sends a command without waiting for the reply. `fd` is the descriptor to pass with `getfd`.
    /// If the command fails, the next [`Self::call`] or [`Self::answer`] returns the error.
    pub fn send(&mut self, command: &str, arguments: Value, fd: Option<BorrowedFd<'_>>) {
        let line = json!({ "execute": command, "arguments": arguments }).to_string();
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let mut control = SendAncillaryBuffer::new(&mut space);
        let fds = fd.as_slice();
        if !fds.is_empty() {
            control.push(SendAncillaryMessage::ScmRights(fds));
        }
        // Ignore a send error. If QEMU has exited, reading the reply fails and reports that.
        let _ = rustix::net::sendmsg(
            self.socket.get_ref(),
            &[IoSlice::new(line.as_bytes())],
            &mut control,
            SendFlags::NOSIGNAL,
        );
        self.unanswered += 1;
    }

    /// Sends a command, waits for the reply, and returns its result.
    pub fn call(&mut self, command: &str, arguments: Value) -> io::Result<Value> {
        self.send(command, arguments, None);
        self.answer()
    }

    /// Waits until QEMU has answered every command, and returns the last command's result.
    pub fn answer(&mut self) -> io::Result<Value> {
        let mut result = Value::Null;
        while self.unanswered > 0 {
            result = self.receive()?.unwrap_or(result);
        }
        Ok(result)
    }

    /// Waits until QEMU reports that the guest is running.
    pub fn await_resume(&mut self) -> io::Result<()> {
        while !self.resumed {
            self.receive()?;
        }
        Ok(())
    }

    /// Reads one message. Returns the result if the message is a reply, and `None` for an event or
    /// the greeting.
    fn receive(&mut self) -> io::Result<Option<Value>> {
        let mut line = String::new();
        match self.socket.by_ref().take(1 << 20).read_line(&mut line) {
            Ok(0) => return Err(io::Error::other("QEMU ended")),
            Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => {
                return Err(io::Error::new(
                    io::ErrorKind::TimedOut,
                    "QEMU does not answer",
                ));
            }
            read => read?,
        };
        if self.transcript.len() == TRANSCRIPT_LINES {
            self.transcript.pop_front();
        }
        self.transcript.push_back(line.clone());
        let mut message: Value = serde_json::from_str(&line)?;
        self.resumed |= message["event"] == "RESUME";
        if let Some(greeting) = message.get("QMP") {
            self.version = greeting["version"].to_string();
        } else if let Some(error) = message.get("error") {
            self.unanswered = self.unanswered.saturating_sub(1);
            return Err(io::Error::other(
                error["desc"].as_str().unwrap_or("QEMU refused a command"),
            ));
        } else if let Some(returned) = message.get_mut("return") {
            self.unanswered = self.unanswered.saturating_sub(1);
            return Ok(Some(returned.take()));
        }
        Ok(None)
    }

    /// Sets how long to wait for each further reply.
    pub fn set_reply_timeout(&self, timeout: Duration) {
        let _ = self.socket.get_ref().set_read_timeout(Some(timeout));
    }

    /// Returns the last lines that QEMU has sent.
    pub fn transcript(&self) -> String {
        self.transcript.iter().map(String::as_str).collect()
    }

    /// Returns the version and package from QEMU's greeting. The text is empty until a reply has
    /// been read.
    pub fn version(&self) -> &str {
        &self.version
    }
}
