//! Describing a program and starting it.

use core::convert::Infallible;
use core::ffi::CStr;

use rustix::fd::BorrowedFd;
use rustix::fs::OFlags;
use rustix::io::Errno;

use super::child::Child;
use super::limit::Limit;
use super::redirections::Redirections;
use super::search;
use super::setup::{self, Setup};
use super::spawn::{Execute, Launch};
use crate::linux::buffer::Buffer;
use crate::linux::bytes::AsBytes;
use crate::linux::c_text::CText;
use crate::linux::env::Environment;
use crate::linux::error::{Context, Result};
use crate::linux::status::Status;
use crate::linux::{fs, sys};

/// A program with its arguments. Unless it is told otherwise, it gets this process's
/// [environment](crate::env), streams, process group, limits and user.
///
/// The path is looked up in `PATH` only after [`search_path`](Self::search_path). The arguments
/// hold 16 KiB; past that, starting fails with `E2BIG`.
///
/// ```no_run
/// let status = sysinit::process::Command::new("/bin/ip").args(["link", "show"]).run()?;
/// # Ok::<(), sysinit::Error>(())
/// ```
#[must_use = "nothing runs until `run`, `spawn` or `exec` is called"]
pub struct Command<'a> {
    /// The path and the arguments, each ending in NUL.
    arguments: Buffer<[u8; 16 << 10]>,
    /// Why the first argument that could not be added was refused.
    refused: Option<Errno>,
    variables: Option<&'a [u8]>,
    setup: Setup<'a>,
    execute: Execute,
}

impl<'a> Command<'a> {
    /// The program at `path`.
    pub fn new(path: impl AsBytes) -> Self {
        let mut command = Self {
            arguments: Buffer::new([0; _]),
            refused: None,
            variables: None,
            setup: Setup::default(),
            execute: sys::execve,
        };
        command.push(path.as_text_bytes());
        command
    }

    /// Adds an argument.
    pub fn arg(mut self, argument: impl AsBytes) -> Self {
        self.push(argument.as_text_bytes());
        self
    }

    /// Adds arguments.
    pub fn args(mut self, arguments: impl IntoIterator<Item: AsBytes>) -> Self {
        for argument in arguments {
            self.push(argument.as_text_bytes());
        }
        self
    }

    fn push(&mut self, argument: &[u8]) {
        let added = if argument.contains(&0) {
            Err(Errno::INVAL)
        } else {
            self.arguments.extend(&[argument, b"\0"])
        };
        self.refused = self.refused.or(added.err());
    }

    /// Has a path without a slash looked up in the program's own `PATH`, as a shell does. Without
    /// that variable, the directories are `sbin` and `bin` in `/usr/local`, `/usr` and `/`.
    pub fn search_path(mut self) -> Self {
        self.execute = search::execute;
        self
    }

    /// Gives it these variables, and no others.
    pub fn environment(mut self, environment: &'a Environment) -> Self {
        self.variables = Some(environment.list());
        self
    }

    /// Sets its working directory, which it enters before it becomes another [user](Self::user).
    pub fn current_dir(mut self, directory: &'a (impl AsBytes + ?Sized)) -> Self {
        self.setup.directory = Some(directory.as_text_bytes());
        self.setup.ask_for(&setup::DIRECTORY);
        self
    }

    /// Sets its stdin.
    pub fn stdin(mut self, fd: BorrowedFd<'a>) -> Self {
        self.setup.streams.stdin = Some(fd);
        self.setup.ask_for(&setup::STREAMS);
        self
    }

    /// Sets its stdout, for instance to a [console](crate::console::open).
    pub fn stdout(mut self, fd: BorrowedFd<'a>) -> Self {
        self.setup.streams.stdout = Some(fd);
        self.setup.ask_for(&setup::STREAMS);
        self
    }

    /// Sets its stderr.
    pub fn stderr(mut self, fd: BorrowedFd<'a>) -> Self {
        self.setup.streams.stderr = Some(fd);
        self.setup.ask_for(&setup::STREAMS);
        self
    }

    /// Makes it the leader of a new process group, which [`Child::signal_group`] reaches.
    /// See [`setpgid(2)`](https://man7.org/linux/man-pages/man2/setpgid.2.html).
    pub fn new_process_group(mut self) -> Self {
        self.setup.ask_for(&setup::PROCESS_GROUP);
        self
    }

    /// Like [`new_process_group`](Self::new_process_group). If this process's stdin is its
    /// controlling terminal, that group also becomes the one that may read it and gets Ctrl-C.
    /// See [`tcsetpgrp(3)`](https://man7.org/linux/man-pages/man3/tcsetpgrp.3.html).
    pub fn foreground(mut self) -> Self {
        self.setup.ask_for(&setup::FOREGROUND);
        self.new_process_group()
    }

    /// Makes it the leader of a new session and process group, with no controlling terminal.
    /// See [`setsid(2)`](https://man7.org/linux/man-pages/man2/setsid.2.html).
    pub fn new_session(mut self) -> Self {
        self.setup.ask_for(&setup::SESSION);
        self
    }

    /// Makes it the leader of a new session, whose controlling terminal is `terminal`: a console or
    /// a [`Pty`](crate::terminal::Pty) that no other session has. Its streams are set apart from
    /// this. See
    /// [`TIOCSCTTY(2const)`](https://man7.org/linux/man-pages/man2/TIOCSCTTY.2const.html).
    pub fn controlling_terminal(mut self, terminal: BorrowedFd<'a>) -> Self {
        self.setup.terminal = Some(terminal);
        self.setup.ask_for(&setup::CONTROLLING_TERMINAL);
        self.new_session()
    }

    /// Sets its resource limits. They are set before its user, so they may be raised too.
    pub fn limits(mut self, limits: &'a [Limit]) -> Self {
        self.setup.limits = limits;
        self.setup.ask_for(&setup::LIMITS);
        self
    }

    /// Runs it with these ids, and with no further groups but those given to
    /// [`groups`](Self::groups).
    /// See [`credentials(7)`](https://man7.org/linux/man-pages/man7/credentials.7.html).
    pub fn user(mut self, user: u32, group: u32) -> Self {
        self.setup.user = user;
        self.setup.group = group;
        self.setup.ask_for(&setup::GROUPS);
        self.setup.ask_for(&setup::USER);
        self
    }

    /// Sets its supplementary groups.
    /// See [`setgroups(2)`](https://man7.org/linux/man-pages/man2/setgroups.2.html).
    pub fn groups(mut self, groups: &'a [u32]) -> Self {
        self.setup.groups = groups;
        self.setup.ask_for(&setup::GROUPS);
        self
    }

    /// Starts it and [supervises](Child::supervise) it to its end.
    pub fn run(&self) -> Result<Status> {
        self.launch(&self.setup)?.run()
    }

    /// Starts it as a child. See [`fork(2)`](https://man7.org/linux/man-pages/man2/fork.2.html).
    pub fn spawn(&self) -> Result<Child> {
        self.launch(&self.setup)?.spawn()
    }

    /// `fallback` stands in for the streams that the command does not set.
    pub(super) fn spawn_with(&self, fallback: Redirections<'_>) -> Result<Child> {
        let mut setup = self.setup;
        setup.streams = setup.streams.or(fallback);
        setup.ask_for(&setup::STREAMS);
        self.launch(&setup)?.spawn()
    }

    /// Replaces this process with it, so that it is PID 1 from then on. No clean-up runs. If it
    /// fails, this process keeps what was changed by then, such as its streams and its user.
    /// See [`execve(2)`](https://man7.org/linux/man-pages/man2/execve.2.html).
    pub fn exec(&self) -> Result<Infallible> {
        self.launch(&self.setup)?.exec()
    }

    /// Checks what can be checked before a fork.
    fn launch<'l>(&'l self, setup: &'l Setup<'l>) -> Result<Launch<'l>> {
        if let Some(directory) = setup.directory {
            // Opening it here lets the error name it rather than the program.
            fs::open(
                CText::new().set(directory)?,
                OFlags::DIRECTORY | OFlags::PATH,
            )?;
        }
        let arguments = self.arguments.bytes();
        let path = CStr::from_bytes_until_nul(arguments).unwrap_or_default();
        if let Some(errno) = self.refused {
            return Err(errno).context("execute", path);
        }
        Ok(Launch {
            path,
            arguments,
            variables: self.variables,
            setup,
            execute: self.execute,
        })
    }
}
