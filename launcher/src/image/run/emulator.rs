//! The emulator's process, with pipes that never make the runner wait for long.

use std::io::{self, PipeReader, Read, Write};
use std::process::{Command, ExitStatus};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use rustix::process::{Pid, Signal};

use crate::error::{Context, Result};
use crate::host::{Process, ProcessBuilder};

/// The longest that one step waits, and so how late a deadline can be noticed.
const TICK: Duration = Duration::from_millis(50);
/// How long QEMU gets to go by itself.
const GRACE: Duration = Duration::from_secs(2);
/// As much as a pipe holds.
const READ_SIZE: usize = 64 * 1024;

/// A running emulator. It is killed when this value is dropped.
pub struct Emulator {
    /// The program, for messages.
    pub name: String,
    process: Process,
    stdout: Output,
    stderr: Output,
    /// Input for which its stdin has had no room yet.
    unsent: Vec<u8>,
}

/// What has happened since the last step.
pub struct Step {
    pub stdout: Vec<u8>,
    pub stderr: Vec<u8>,
    /// Its status, if it has ended. It may have written more than has been read.
    pub status: Option<ExitStatus>,
}

/// One of the emulator's output streams, until that is closed.
struct Output(Option<PipeReader>);

impl Emulator {
    pub fn start(mut command: Command) -> Result<Self> {
        let name = command.get_program().to_string_lossy().into_owned();
        let (stdout, stdout_end) = io::pipe().context("run", &name)?;
        let (stderr, stderr_end) = io::pipe().context("run", &name)?;
        command.stdout(stdout_end);
        // `Process` keeps only the start of stderr, and those who pass `-d int` want all of it as
        // it comes.
        let builder = ProcessBuilder::new(&mut command).stderr(stderr_end);
        let mut process = builder.spawn().context("run", &name)?;
        if let Some(stdin) = &process.child().stdin {
            let non_blocking = true;
            rustix::io::ioctl_fionbio(stdin, non_blocking).context("run", &name)?;
        }
        Ok(Self {
            name,
            process,
            stdout: Output(Some(stdout)),
            stderr: Output(Some(stderr)),
            unsent: Vec::new(),
        })
    }

    pub fn pid(&mut self) -> Pid {
        Pid::from_child(self.process.child())
    }

    /// Queues input for its stdin.
    pub fn send(&mut self, input: &[u8]) {
        self.unsent.extend(input);
    }

    /// Passes on queued input, and waits a moment for output or for its end.
    pub fn step(&mut self) -> Step {
        self.write_input();
        // The status is taken first, so that all that was written before it is read below.
        let status = if self.stdout.is_closed() && self.stderr.is_closed() {
            self.process.wait(TICK)
        } else {
            let status = self.process.wait(Duration::ZERO);
            if status.is_none() {
                self.wait_for_pipes();
            }
            status
        };
        Step {
            stdout: self.stdout.read(),
            stderr: self.stderr.read(),
            status,
        }
    }

    /// Asks it to go, upon which QEMU flushes the user's own disks and logs.
    pub fn stop(&mut self) {
        self.process.signal(Signal::TERM);
        self.process.wait(GRACE);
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

    /// Waits up to a tick for output to read, or for room for the queued input.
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
        is_any_ready(&mut pipes, TICK);
    }
}

impl Output {
    fn is_closed(&self) -> bool {
        self.0.is_none()
    }

    /// What can be read without waiting.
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

/// Whether one of `pipes` is ready within `max_wait`.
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
