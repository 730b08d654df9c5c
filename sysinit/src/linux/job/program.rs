//! The process that runs the user's program. The init forks the process ahead of time, and tells it
//! later what to execute.
//!
//! After a VM snapshot is restored, QEMU must translate each kernel function again on its first
//! call. Creating the pipes and forking are a sixth of all the code that the guest runs for a short
//! program, so the init does both before the snapshot.

use linux_raw_sys::general::SIGKILL;
use rustix::fd::{AsFd, OwnedFd};
use rustix::fs::{CWD, OFlags};
use rustix::io::{Errno, Result};
use rustix::process::Pid;
use rustix::pty::{self, OpenptFlags};
use rustix::termios::{self, Winsize};

use super::child;
use super::exec_request::ExecRequest;
use super::setup::SetupState;
use crate::linux::pipe::Pipe;
use crate::linux::process::{SpawnFailure, spawn};
use crate::linux::status::Status;
use crate::linux::{console, fs, sys};
use crate::wire::{self, Frame, StartFlags, TerminalSize};

/// The init's handle on the child process that runs the user's program, and on that process's
/// streams.
pub struct ProgramProcess {
    pub pid: i32,
    /// The process group that the program starts in.
    group: i32,
    // The init's ends of the program's streams. Each is `None` once it is closed.
    pub stdin: Option<OwnedFd>,
    pub stdout: Option<OwnedFd>,
    pub stderr: Option<OwnedFd>,
    /// A copy of the read end of the stdin pipe, for counting unread bytes. `None` on a terminal.
    stdin_reader: Option<OwnedFd>,
    terminal: Option<OwnedFd>,
    /// The pipe on which the child waits for its [`ExecRequest`]. The child exits if the pipe is
    /// closed without a request.
    exec_pipe: Option<OwnedFd>,
    /// The pipe on which the child reports why it could not execute the program.
    failure: OwnedFd,
}

/// The reason why the program was never executed.
pub enum StartFailure {
    /// `execve` failed with this error number.
    Exec(u8),
    /// A `-before` command failed.
    SetupCommand(wire::BeforeFailed),
}

impl ProgramProcess {
    /// Forks a child that waits for [`Self::start`].
    pub fn prepare() -> Result<Self> {
        // The program gets a new process group, but must not lead that group, because a leader
        // cannot call `setsid`. Under a test runner, the program is not a leader either. So fork a
        // temporary child to create the group.
        let leader = Self::fork(StartFlags::default(), None)?;
        let program = Self::fork(StartFlags::default(), Some(leader.group))?;
        let _ = sys::signal::send(leader.pid, SIGKILL);
        sys::wait(leader.pid)?;
        Ok(program)
    }

    /// Creates the pipes and forks the child. The child joins `group`, or leads a new group if
    /// `group` is `None`.
    #[inline(never)]
    fn fork(flags: StartFlags, group: Option<i32>) -> Result<Self> {
        let stdin = Pipe::new()?;
        let stdout = Pipe::new()?;
        let stderr = Pipe::new()?;
        let exec_pipe = Pipe::new()?;
        let failure = Pipe::new()?;
        for init_end in [
            &stdin.writer,
            &stdout.reader,
            &stderr.reader,
            &failure.reader,
        ] {
            rustix::fs::fcntl_setfl(init_end, OFlags::NONBLOCK)?;
        }
        let mut child_streams = child::ChildStreams {
            stdin: sys::duplicate(stdin.reader.as_fd())?,
            stdout: stdout.writer,
            stderr: stderr.writer,
            needs_session: false,
        };
        let mut program = Self {
            pid: 0,
            group: 0,
            stdin_reader: Some(stdin.reader),
            stdin: Some(stdin.writer),
            stdout: Some(stdout.reader),
            stderr: Some(stderr.reader),
            terminal: None,
            exec_pipe: Some(exec_pipe.writer),
            failure: failure.reader,
        };
        if flags.has_terminal() {
            program.attach_terminal(flags, &mut child_streams)?;
        }

        program.pid = if flags.pid_one {
            sys::fork_as_pid_one()?
        } else {
            sys::fork()?
        };
        if program.pid == 0 {
            // The child reads its request up to end-of-file, so it must close its own copy of the
            // pipe's write end.
            drop(program);
            let Err(errno) = child::run(flags, child_streams, &exec_pipe.reader, &failure.writer);
            spawn::report_failure_and_exit(&failure.writer, SpawnFailure::of_execve(errno));
        }
        program.group = group.unwrap_or(program.pid);
        if !child_streams.needs_session {
            program.enter_group()?;
        }
        Ok(program)
    }

    /// Moves the child into its process group, and makes that the terminal's foreground group, as a
    /// shell does for a job.
    fn enter_group(&self) -> Result<()> {
        sys::set_process_group(self.pid, self.group)?;
        if let Some(terminal) = &self.terminal
            && let Some(group) = Pid::from_raw(self.group)
        {
            termios::tcsetpgrp(open_peer(terminal)?, group)?;
        }
        Ok(())
    }

    /// Tells the child to execute the program.
    pub fn start(&mut self, start: &wire::Start<'_>, setup: &SetupState) -> Result<()> {
        // A child's streams, PID namespace and root directory are fixed when it is forked. If the
        // program needs any of these to differ, replace the pre-forked child.
        if start.flags.has_terminal() {
            *self = Self::fork(start.flags, None)?;
        } else if start.flags.pid_one || setup.has_new_root() {
            *self = Self::fork(start.flags, Some(self.group))?;
        }
        self.resize(start.size);
        let pipe = self.exec_pipe.take().ok_or(Errno::ALREADY)?;
        let request = ExecRequest {
            merged: start.flags.merged,
            has_prelude: start.flags.prelude,
            path: start.path.as_c_str(),
            working_dir: start.working_dir.as_c_str(),
            arguments: setup.arguments(),
            variables: setup.variables(),
        };
        request.write(&mut |piece| {
            // The write fails if the child has already exited. The cause is then read from the
            // `failure` pipe when the child is reaped.
            let _ = fs::write_all(pipe.as_fd(), piece);
        });
        Ok(())
    }

    /// Opens a pty, and uses it instead of a pipe for each stream that `flags` marks as a terminal.
    fn attach_terminal(
        &mut self,
        flags: StartFlags,
        child_streams: &mut child::ChildStreams,
    ) -> Result<()> {
        let terminal = fs::open_in(CWD, c"/dev/ptmx", OFlags::RDWR | OFlags::NONBLOCK)?;
        pty::unlockpt(&terminal)?;
        let connect = |init_end: &mut Option<OwnedFd>, child_end: &mut OwnedFd| -> Result<()> {
            *child_end = open_peer(&terminal)?;
            *init_end = Some(sys::duplicate(terminal.as_fd())?);
            Ok(())
        };
        if flags.stdin_on_terminal {
            connect(&mut self.stdin, &mut child_streams.stdin)?;
            self.stdin_reader = None;
        }
        if flags.stdout_on_terminal {
            connect(&mut self.stdout, &mut child_streams.stdout)?;
        }
        if flags.stderr_on_terminal && flags.stdout_on_terminal {
            // A pty has one output. The init forwards that output as stdout, unless only stderr is
            // on the pty.
            child_streams.stderr = open_peer(&terminal)?;
            self.stderr = None;
        } else if flags.stderr_on_terminal {
            connect(&mut self.stderr, &mut child_streams.stderr)?;
        }
        if !flags.cooked {
            console::make_raw(terminal.as_fd())?;
        }
        // Try to make the pty the controlling terminal of the init's session. That fails if a
        // custom init already has a controlling terminal.
        child_streams.needs_session =
            rustix::process::ioctl_tiocsctty(open_peer(&terminal)?).is_err();
        self.terminal = Some(terminal);
        Ok(())
    }

    /// Sets the window size of the program's terminal, if the program has one.
    pub fn resize(&self, size: TerminalSize) {
        if let Some(terminal) = &self.terminal {
            let size = Winsize {
                ws_row: size.rows,
                ws_col: size.columns,
                ws_xpixel: 0,
                ws_ypixel: 0,
            };
            let _ = termios::tcsetwinsize(terminal, size);
        }
    }

    /// Returns the number of bytes in the stdin pipe that the program has not read.
    pub fn unread_input(&self) -> usize {
        let count = self.stdin_reader.as_ref().map(rustix::io::ioctl_fionread);
        count.and_then(Result::ok).unwrap_or(0) as usize
    }

    pub fn close_streams(&mut self) {
        self.stdin = None;
        self.stdout = None;
        self.stderr = None;
    }

    /// Returns why the program was never executed, or `None` if it was. Call this after the child
    /// has exited with `status`.
    ///
    /// The failure is read this late because PID 1 must not block until `execve` returns. `execve`
    /// may need a kernel module that PID 1 has to fetch from the host, so blocking would deadlock.
    pub fn start_failure(&self, status: Status) -> Option<StartFailure> {
        if status.code() != spawn::NOT_EXECUTED {
            return None;
        }
        let mut bytes = [0; size_of::<wire::BeforeFailed>()];
        match rustix::io::read(&self.failure, &mut bytes[..]).ok()? {
            0 => None,
            spawn::FAILURE_SIZE => Some(StartFailure::Exec(bytes[0])),
            _ => Some(StartFailure::SetupCommand(
                wire::BeforeFailed::read_payload(&bytes),
            )),
        }
    }
}

/// Opens the slave side of the pty master `terminal`.
fn open_peer(terminal: &OwnedFd) -> Result<OwnedFd> {
    let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
    pty::ioctl_tiocgptpeer(terminal, flags)
}
