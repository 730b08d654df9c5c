//! A client for QEMU's machine protocol.

use std::collections::VecDeque;
use std::io::{self, BufRead, BufReader, IoSlice, Read};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags};
use serde_json::{Value, json};

const TRANSCRIPT_LINES: usize = 16;

/// A connection to the monitor. Commands are answered in order, so several can be sent before the
/// first is answered.
pub struct Qmp {
    socket: BufReader<UnixStream>,
    unanswered: usize,
    resumed: bool,
    version: String,
    /// The last lines that QEMU has sent.
    transcript: VecDeque<String>,
}

impl Qmp {
    /// A reply that takes longer than `timeout` is an error.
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

    /// Sends what must come first on a new connection, without waiting for QEMU.
    pub fn negotiate(&mut self) {
        self.send("qmp_capabilities", json!({}), None);
    }

    /// Begins a migration without the guest's memory, in or out as `command` says. It gives the
    /// stream that this uses, and does not wait for QEMU.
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

    /// The connection, for another client to go on with. Nothing may have been read yet.
    pub fn into_socket(self) -> UnixStream {
        self.socket.into_inner()
    }

    /// Sends a command, with a descriptor for `getfd`. A later [`Self::call`] or [`Self::answer`]
    /// reports its failure.
    pub fn send(&mut self, command: &str, arguments: Value, fd: Option<BorrowedFd<'_>>) {
        let line = json!({ "execute": command, "arguments": arguments }).to_string();
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let mut control = SendAncillaryBuffer::new(&mut space);
        let fds = fd.as_slice();
        if !fds.is_empty() {
            control.push(SendAncillaryMessage::ScmRights(fds));
        }
        // If QEMU has ended, waiting for the answer says so.
        let _ = rustix::net::sendmsg(
            self.socket.get_ref(),
            &[IoSlice::new(line.as_bytes())],
            &mut control,
            SendFlags::NOSIGNAL,
        );
        self.unanswered += 1;
    }

    /// Runs a command and gives its result.
    pub fn call(&mut self, command: &str, arguments: Value) -> io::Result<Value> {
        self.send(command, arguments, None);
        self.answer()
    }

    /// Waits until every command is answered, and gives the last result.
    pub fn answer(&mut self) -> io::Result<Value> {
        let mut result = Value::Null;
        while self.unanswered > 0 {
            result = self.receive()?.unwrap_or(result);
        }
        Ok(result)
    }

    /// Waits until the guest has been set running.
    pub fn await_resume(&mut self) -> io::Result<()> {
        while !self.resumed {
            self.receive()?;
        }
        Ok(())
    }

    /// Takes one message, and gives the result if it is an answer.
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

    /// Waits only this long for each further reply.
    pub fn set_reply_timeout(&self, timeout: Duration) {
        let _ = self.socket.get_ref().set_read_timeout(Some(timeout));
    }

    /// The last lines that QEMU has sent.
    pub fn transcript(&self) -> String {
        self.transcript.iter().map(String::as_str).collect()
    }

    /// QEMU's version and package, once a command has been answered.
    pub fn version(&self) -> &str {
        &self.version
    }
}
