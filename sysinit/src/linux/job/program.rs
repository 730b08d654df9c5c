//! The job's program: a child that is forked ahead of time, and told later what to execute.
//!
//! Under emulation each kernel function costs most the first time that it runs after a restore. The
//! pipes and the fork are a sixth of all that a short job runs, so they are done before the
//! snapshot.

use linux_raw_sys::general::SIGKILL;
use rustix::fd::{AsFd, OwnedFd};
use rustix::fs::{CWD, OFlags};
use rustix::io::{Errno, Result};
use rustix::process::Pid;
use rustix::pty::{self, OpenptFlags};
use rustix::termios::{self, Winsize};

use super::child;
use super::order::Order;
use super::setup::Setup;
use crate::linux::pipe::Pipe;
use crate::linux::process::{SpawnFailure, spawn};
use crate::linux::status::Status;
use crate::linux::{console, fs, sys};
use crate::wire::{self, Frame, StartFlags, TerminalSize};

/// The program, as the init sees it.
pub struct Program {
    pub pid: i32,
    /// The process group that it starts in.
    group: i32,
    // The init's ends of the streams, for as long as they are open.
    pub stdin: Option<OwnedFd>,
    pub stdout: Option<OwnedFd>,
    pub stderr: Option<OwnedFd>,
    /// The program's end of stdin, if that is a pipe.
    unread: Option<OwnedFd>,
    terminal: Option<OwnedFd>,
    /// The pipe on which the child waits for its order. Closing it unused makes the child exit.
    orders: Option<OwnedFd>,
    /// The pipe on which the child says why it could not execute the program.
    failure: OwnedFd,
}

/// Why a program never ran.
pub enum Hindrance {
    /// `execve` failed with this error number.
    Execution(u8),
    Before(wire::BeforeFailed),
}

impl Program {
    /// Forks a child that waits for [`Self::start`].
    pub fn prepare() -> Result<Self> {
        // The program has a group of its own. As under a test runner it does not lead that, since a
        // leader cannot start a session.
        let leader = Self::fork(StartFlags::default(), None)?;
        let program = Self::fork(StartFlags::default(), Some(leader.group))?;
        let _ = sys::signal::send(leader.pid, SIGKILL);
        sys::wait(leader.pid)?;
        Ok(program)
    }

    /// The child joins `group`, or else leads a new one.
    #[inline(never)]
    fn fork(flags: StartFlags, group: Option<i32>) -> Result<Self> {
        let stdin = Pipe::new()?;
        let stdout = Pipe::new()?;
        let stderr = Pipe::new()?;
        let orders = Pipe::new()?;
        let failure = Pipe::new()?;
        for ours in [
            &stdin.writer,
            &stdout.reader,
            &stderr.reader,
            &failure.reader,
        ] {
            rustix::fs::fcntl_setfl(ours, OFlags::NONBLOCK)?;
        }
        let mut theirs = child::Streams {
            stdin: sys::duplicate(stdin.reader.as_fd())?,
            stdout: stdout.writer,
            stderr: stderr.writer,
            need_session: false,
        };
        let mut program = Self {
            pid: 0,
            group: 0,
            unread: Some(stdin.reader),
            stdin: Some(stdin.writer),
            stdout: Some(stdout.reader),
            stderr: Some(stderr.reader),
            terminal: None,
            orders: Some(orders.writer),
            failure: failure.reader,
        };
        if flags.has_terminal() {
            program.attach_terminal(flags, &mut theirs)?;
        }

        program.pid = if flags.pid_one {
            sys::fork_as_pid_one()?
        } else {
            sys::fork()?
        };
        if program.pid == 0 {
            // The order ends only when no process holds the init's end of its pipe.
            drop(program);
            let Err(errno) = child::run(flags, theirs, &orders.reader, &failure.writer);
            spawn::report_failure_and_exit(&failure.writer, SpawnFailure::of_execve(errno));
        }
        program.group = group.unwrap_or(program.pid);
        if !theirs.need_session {
            program.enter_group()?;
        }
        Ok(program)
    }

    /// As a shell does for a job.
    fn enter_group(&self) -> Result<()> {
        sys::set_process_group(self.pid, self.group)?;
        if let Some(terminal) = &self.terminal
            && let Some(group) = Pid::from_raw(self.group)
        {
            termios::tcsetpgrp(open_peer(terminal)?, group)?;
        }
        Ok(())
    }

    /// Has the child execute the program.
    pub fn start(&mut self, start: &wire::Start<'_>, setup: &Setup) -> Result<()> {
        // A child has its streams, its namespace and its root from its fork on.
        if start.flags.has_terminal() {
            *self = Self::fork(start.flags, None)?;
        } else if start.flags.pid_one || setup.has_new_root() {
            *self = Self::fork(start.flags, Some(self.group))?;
        }
        self.resize(start.size);
        let pipe = self.orders.take().ok_or(Errno::ALREADY)?;
        let order = Order {
            merged: start.flags.merged,
            has_prelude: start.flags.prelude,
            path: start.path.as_c_str(),
            working_dir: start.working_dir.as_c_str(),
            arguments: setup.arguments(),
            variables: setup.variables(),
        };
        order.write(&mut |piece| {
            // A child that has failed already says why when it is reaped.
            let _ = fs::write_all(pipe.as_fd(), piece);
        });
        Ok(())
    }

    /// Puts a terminal in place of the pipes that `flags` name.
    fn attach_terminal(&mut self, flags: StartFlags, theirs: &mut child::Streams) -> Result<()> {
        let terminal = fs::open_in(CWD, c"/dev/ptmx", OFlags::RDWR | OFlags::NONBLOCK)?;
        pty::unlockpt(&terminal)?;
        let connect = |ours: &mut Option<OwnedFd>, theirs: &mut OwnedFd| -> Result<()> {
            *theirs = open_peer(&terminal)?;
            *ours = Some(sys::duplicate(terminal.as_fd())?);
            Ok(())
        };
        if flags.stdin_on_terminal {
            connect(&mut self.stdin, &mut theirs.stdin)?;
            self.unread = None;
        }
        if flags.stdout_on_terminal {
            connect(&mut self.stdout, &mut theirs.stdout)?;
        }
        if flags.stderr_on_terminal && flags.stdout_on_terminal {
            // What the terminal prints is stdout, unless only stderr is on it.
            theirs.stderr = open_peer(&terminal)?;
            self.stderr = None;
        } else if flags.stderr_on_terminal {
            connect(&mut self.stderr, &mut theirs.stderr)?;
        }
        if !flags.cooked {
            console::make_raw(terminal.as_fd())?;
        }
        // A custom init may have a terminal of its own.
        theirs.need_session = rustix::process::ioctl_tiocsctty(open_peer(&terminal)?).is_err();
        self.terminal = Some(terminal);
        Ok(())
    }

    /// Sets the size of its terminal, if it has one.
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

    /// How many bytes lie unread in its stdin.
    pub fn unread_input(&self) -> usize {
        let count = self.unread.as_ref().map(rustix::io::ioctl_fionread);
        count.and_then(Result::ok).unwrap_or(0) as usize
    }

    pub fn close_streams(&mut self) {
        self.stdin = None;
        self.stdout = None;
        self.stderr = None;
    }

    /// After its end with `status`: why it never ran, if that is so.
    ///
    /// Waiting for this any earlier could deadlock, since `execve` may ask the init for a module.
    pub fn hindrance(&self, status: Status) -> Option<Hindrance> {
        if status.code() != spawn::NOT_EXECUTED {
            return None;
        }
        let mut bytes = [0; size_of::<wire::BeforeFailed>()];
        match rustix::io::read(&self.failure, &mut bytes[..]).ok()? {
            0 => None,
            spawn::FAILURE_SIZE => Some(Hindrance::Execution(bytes[0])),
            _ => Some(Hindrance::Before(wire::BeforeFailed::read_payload(&bytes))),
        }
    }
}

/// Opens the program's side of `terminal`.
fn open_peer(terminal: &OwnedFd) -> Result<OwnedFd> {
    let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
    pty::ioctl_tiocgptpeer(terminal, flags)
}
