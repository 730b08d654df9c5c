//! The emulator's process, connected through pipes that are polled with a short timeout.

use std::io::{self, PipeReader, Read, Write};
use std::process::{Command, ExitStatus};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use rustix::process::{Pid, Signal};

use crate::error::{Context, Result};
use crate::host::{Process, ProcessBuilder};

/// The longest time that one poll waits. A deadline is therefore noticed at most this late.
const POLL_INTERVAL: Duration = Duration::from_millis(50);
/// How long QEMU has to exit after SIGTERM, before it is killed.
const EXIT_TIMEOUT: Duration = Duration::from_secs(2);
/// How many bytes are read from a pipe at once. This is the default capacity of a Linux pipe.
const READ_SIZE: usize = 64 * 1024;

/// A running QEMU, or the user's `runner.command`, with pipes for its output. The process is killed
/// when this value is dropped.
pub struct PipedEmulator {
    /// The name of the emulator's program, such as `qemu-system-x86_64`, as shown in error
    /// messages.
    pub name: String,
    process: Process,
    stdout: EmulatorPipe,
    stderr: EmulatorPipe,
    /// Input that did not fit in the emulator's stdin pipe yet.
    unsent: Vec<u8>,
}

/// What the emulator has written since the last poll, and whether it has exited.
pub struct EmulatorPollResult {
    pub stdout: Vec<u8>,
    pub stderr: Vec<u8>,
    /// The emulator's exit status, if it has exited. Its pipes may still hold unread output.
    pub status: Option<ExitStatus>,
}

/// The read end of the pipe from the emulator's stdout or stderr. The field becomes `None` at end
/// of file.
struct EmulatorPipe(Option<PipeReader>);

impl PipedEmulator {
    pub fn start(mut command: Command) -> Result<Self> {
        let name = command.get_program().to_string_lossy().into_owned();
        let (stdout, stdout_end) = io::pipe().context("run", &name)?;
        let (stderr, stderr_end) = io::pipe().context("run", &name)?;
        command.stdout(stdout_end);
        // Create a separate pipe for the emulator's stderr, instead of letting `Process` capture
        // it. `Process` keeps only the start of stderr, but a user who passes QEMU's `-d int` needs
        // the whole log while QEMU runs.
        let builder = ProcessBuilder::new(&mut command).stderr(stderr_end);
        let mut process = builder.spawn().context("run", &name)?;
        if let Some(stdin) = &process.child().stdin {
            let non_blocking = true;
            rustix::io::ioctl_fionbio(stdin, non_blocking).context("run", &name)?;
        }
        Ok(Self {
            name,
            process,
            stdout: EmulatorPipe(Some(stdout)),
            stderr: EmulatorPipe(Some(stderr)),
            unsent: Vec::new(),
        })
    }

    pub fn pid(&mut self) -> Pid {
        Pid::from_child(self.process.child())
    }

    /// Queues input for the emulator's stdin.
    pub fn send(&mut self, input: &[u8]) {
        self.unsent.extend(input);
    }

    /// Writes queued input, and waits briefly for the emulator to write output or to exit.
    pub fn poll(&mut self) -> EmulatorPollResult {
        self.write_input();
        // Check for an exit before reading, so that all output from before the exit is read.
        let status = if self.stdout.is_closed() && self.stderr.is_closed() {
            self.process.wait(POLL_INTERVAL)
        } else {
            let status = self.process.wait(Duration::ZERO);
            if status.is_none() {
                self.wait_for_pipes();
            }
            status
        };
        EmulatorPollResult {
            stdout: self.stdout.read(),
            stderr: self.stderr.read(),
            status,
        }
    }

    /// Sends SIGTERM and waits briefly, so that QEMU can flush the user's own disks and logs.
    pub fn stop(&mut self) {
        self.process.signal(Signal::TERM);
        self.process.wait(EXIT_TIMEOUT);
    }

    fn write_input(&mut self) {
        let Some(stdin) = &mut self.process.child().stdin else {
            self.unsent.clear();
            return;
        };
        match stdin.write(&self.unsent) {
            Ok(count) => {
                self.unsent.drain(..count);
            }
            Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => {}
            Err(_) => self.unsent.clear(),
        }
    }

    /// Waits up to [`POLL_INTERVAL`] for output to read, or for space in stdin for the queued
    /// input.
    fn wait_for_pipes(&mut self) {
        let mut pipes = Vec::new();
        for output in [&self.stdout, &self.stderr] {
            if let Some(pipe) = &output.0 {
                pipes.push(PollFd::new(pipe, PollFlags::IN));
            }
        }
        if !self.unsent.is_empty()
            && let Some(stdin) = &self.process.child().stdin
        {
            pipes.push(PollFd::new(stdin, PollFlags::OUT));
        }
        is_any_ready(&mut pipes, POLL_INTERVAL);
    }
}

impl EmulatorPipe {
    fn is_closed(&self) -> bool {
        self.0.is_none()
    }

    /// Reads the bytes that are available without blocking.
    fn read(&mut self) -> Vec<u8> {
        let Some(pipe) = &mut self.0 else {
            return Vec::new();
        };
        if !is_any_ready(&mut [PollFd::new(pipe, PollFlags::IN)], Duration::ZERO) {
            return Vec::new();
        }
        let mut buffer = [0; READ_SIZE];
        let count = pipe.read(&mut buffer).unwrap_or(0);
        if count == 0 {
            self.0 = None;
        }
        buffer[..count].to_vec()
    }
}

/// Returns whether one of `pipes` becomes ready within `max_wait`.
fn is_any_ready(pipes: &mut [PollFd], max_wait: Duration) -> bool {
    let timeout = Timespec::try_from(max_wait).unwrap_or_default();
    loop {
        match poll(pipes, Some(&timeout)) {
            Ok(ready) => return ready > 0,
            Err(Errno::INTR) => {}
            Err(_) => return false,
        }
    }
}
