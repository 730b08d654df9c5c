//! The builder that describes a program and starts it.

use core::convert::Infallible;

use rustix::fd::BorrowedFd;
use rustix::fs::OFlags;

use super::arguments::ArgumentList;
use super::child::Child;
use super::limit::Limit;
use super::redirections::Redirections;
use super::search;
use super::setup::{self, ChildSetup};
use super::spawn::{self, ExecuteFn, PreparedCommand};
use crate::linux::bytes::AsBytes;
use crate::linux::c_text::CStrBuffer;
use crate::linux::env::Environment;
use crate::linux::error::Result;
use crate::linux::fs;
use crate::linux::signal::SignalState;
use crate::linux::status::Status;

/// A program to start, with its arguments. By default the program inherits this process's
/// [environment](crate::env), standard streams, process group, resource limits and user.
///
/// The program is looked up in `PATH` only if [`search_path`](Self::search_path) is called.
/// Without the feature `alloc`, the arguments may take 16 KiB, or what [`reserve`](Self::reserve)
/// has made room for. Beyond that, starting the program fails with `E2BIG`.
///
/// ```no_run
/// let status = sysinit::process::Command::new("/bin/ip").args(["link", "show"]).run()?;
/// # Ok::<(), sysinit::Error>(())
/// ```
#[must_use = "nothing runs until `run`, `spawn` or `exec` is called"]
pub struct Command<'a> {
    arguments: ArgumentList,
    variables: Option<&'a [u8]>,
    setup: ChildSetup<'a>,
    execute: ExecuteFn,
}

impl<'a> Command<'a> {
    /// Creates a command that runs the program at `path`, with no arguments.
    pub fn new(path: impl AsBytes) -> Self {
        let mut command = Self {
            arguments: ArgumentList::new(),
            variables: None,
            setup: ChildSetup::default(),
            execute: spawn::execute_path,
        };
        command.arguments.push(path.as_text_bytes());
        command
    }

    /// Adds an argument.
    pub fn arg(mut self, argument: impl AsBytes) -> Self {
        self.arguments.push(argument.as_text_bytes());
        self
    }

    /// Adds several arguments.
    pub fn args(mut self, arguments: impl IntoIterator<Item: AsBytes>) -> Self {
        for argument in arguments {
            self.arguments.push(argument.as_text_bytes());
        }
        self
    }

    /// Sets the program's `argv[0]`, which is its path by default. A multi-call program such as
    /// busybox selects its function by this name.
    pub fn arg0(mut self, name: impl AsBytes) -> Self {
        self.arguments.set_arg0(name.as_text_bytes());
        self
    }

    /// Makes room for `additional` more bytes of arguments, beyond the usual capacity if necessary.
    /// Each argument takes its length plus one. With the feature `alloc`, this is never needed.
    pub fn reserve(mut self, additional: usize) -> Self {
        self.arguments.reserve(additional);
        self
    }

    /// Makes a program name without a slash be looked up in the `PATH` of the program's
    /// environment, as a shell does. If `PATH` is not set, the `sbin` and `bin` directories of
    /// `/usr/local`, `/usr` and `/` are searched.
    pub fn search_path(mut self) -> Self {
        self.execute = search::execute;
        self
    }

    /// Makes a program name without a slash be looked up in `directories`, which are separated by
    /// colons. The program's `PATH` is neither used nor changed.
    pub fn search_in(mut self, directories: &'a (impl AsBytes + ?Sized)) -> Self {
        self.setup.search_directories = Some(directories.as_text_bytes());
        self.search_path()
    }

    /// Makes the program start with the signal mask and the ignored signals that `state` has
    /// recorded. By default, no signal is blocked, and the program ignores what this process
    /// ignores, except `PIPE`.
    pub fn signal_state(mut self, state: &'a SignalState) -> Self {
        self.setup.signals = Some(state);
        self.setup.enable(&setup::SIGNALS);
        self
    }

    /// Gives the program exactly the variables in `environment`, instead of this process's
    /// environment.
    pub fn environment(mut self, environment: &'a Environment) -> Self {
        self.variables = Some(environment.list());
        self
    }

    /// Sets the program's working directory. The directory is entered before the switch to another
    /// [user](Self::user).
    pub fn current_dir(mut self, directory: &'a (impl AsBytes + ?Sized)) -> Self {
        self.setup.directory = Some(directory.as_text_bytes());
        self.setup.enable(&setup::DIRECTORY);
        self
    }

    /// Sets the program's stdin.
    pub fn stdin(mut self, fd: BorrowedFd<'a>) -> Self {
        self.setup.streams.stdin = Some(fd);
        self.setup.enable(&setup::STREAMS);
        self
    }

    /// Sets the program's stdout, for instance to a [console](crate::console::open).
    pub fn stdout(mut self, fd: BorrowedFd<'a>) -> Self {
        self.setup.streams.stdout = Some(fd);
        self.setup.enable(&setup::STREAMS);
        self
    }

    /// Sets the program's stderr.
    pub fn stderr(mut self, fd: BorrowedFd<'a>) -> Self {
        self.setup.streams.stderr = Some(fd);
        self.setup.enable(&setup::STREAMS);
        self
    }

    /// Makes the program the leader of a new process group, which [`Child::signal_group`] can
    /// signal. See [`setpgid(2)`](https://man7.org/linux/man-pages/man2/setpgid.2.html).
    pub fn new_process_group(mut self) -> Self {
        self.setup.enable(&setup::PROCESS_GROUP);
        self
    }

    /// Makes the program the leader of a [new process group](Self::new_process_group). If this
    /// process's stdin is its controlling terminal, the new group also becomes the terminal's
    /// foreground group, which may read from the terminal and receives Ctrl-C. See
    /// [`tcsetpgrp(3)`](https://man7.org/linux/man-pages/man3/tcsetpgrp.3.html).
    pub fn foreground(mut self) -> Self {
        self.setup.enable(&setup::FOREGROUND);
        self.new_process_group()
    }

    /// Makes the program the leader of a new session and process group, with no controlling
    /// terminal. See [`setsid(2)`](https://man7.org/linux/man-pages/man2/setsid.2.html).
    pub fn new_session(mut self) -> Self {
        self.setup.enable(&setup::SESSION);
        self
    }

    /// Makes the program the leader of a new session whose controlling terminal is `terminal`: a
    /// console or a [`Pty`](crate::terminal::Pty) that no other session controls. This does not
    /// redirect the program's standard streams. See
    /// [`TIOCSCTTY(2const)`](https://man7.org/linux/man-pages/man2/TIOCSCTTY.2const.html).
    pub fn controlling_terminal(mut self, terminal: BorrowedFd<'a>) -> Self {
        self.setup.terminal = Some(terminal);
        self.setup.enable(&setup::CONTROLLING_TERMINAL);
        self.new_session()
    }

    /// Sets the program's resource limits. They are applied before the switch to another
    /// [user](Self::user), so hard limits can be raised too.
    pub fn limits(mut self, limits: &'a [Limit]) -> Self {
        self.setup.limits = limits;
        self.setup.enable(&setup::LIMITS);
        self
    }

    /// Runs the program with this user id and group id. It has no supplementary groups, except
    /// those passed to [`groups`](Self::groups). See
    /// [`credentials(7)`](https://man7.org/linux/man-pages/man7/credentials.7.html).
    pub fn user(mut self, user: u32, group: u32) -> Self {
        self.setup.user = user;
        self.setup.group = group;
        self.setup.enable(&setup::GROUPS);
        self.setup.enable(&setup::USER);
        self
    }

    /// Sets the program's supplementary groups. See
    /// [`setgroups(2)`](https://man7.org/linux/man-pages/man2/setgroups.2.html).
    pub fn groups(mut self, groups: &'a [u32]) -> Self {
        self.setup.groups = groups;
        self.setup.enable(&setup::GROUPS);
        self
    }

    /// Starts the program, [supervises](Child::supervise) it until it exits, and returns its
    /// status.
    ///
    /// # Errors
    ///
    /// Fails if the program cannot be started, as [`spawn`](Self::spawn) does. A program that exits
    /// with a non-zero code or is killed is not an error: check the returned [`Status`].
    pub fn run(&self) -> Result<Status> {
        self.prepare(&self.setup)?.run()
    }

    /// Starts the program as a child, and returns once the child has executed it. See
    /// [`fork(2)`](https://man7.org/linux/man-pages/man2/fork.2.html).
    ///
    /// # Errors
    ///
    /// Fails with `E2BIG` if the arguments exceed the command's capacity, and with `EINVAL` if one
    /// contains a NUL. Also fails if the fork fails, if a requested setting such as the working
    /// directory or the user cannot be applied, or if `execve` fails, for example with `ENOENT` or
    /// `EACCES`.
    pub fn spawn(&self) -> Result<Child> {
        self.prepare(&self.setup)?.spawn()
    }

    /// Starts the program like [`Self::spawn`], and uses `fallback` for each standard stream that
    /// the command does not set.
    pub(super) fn spawn_with(&self, fallback: Redirections<'_>) -> Result<Child> {
        let mut setup = self.setup;
        setup.streams = setup.streams.or(fallback);
        setup.enable(&setup::STREAMS);
        self.prepare(&setup)?.spawn()
    }

    /// Replaces this process with the program, which keeps the process id and so becomes PID 1 in
    /// place of an init. No clean-up runs. See
    /// [`execve(2)`](https://man7.org/linux/man-pages/man2/execve.2.html).
    ///
    /// # Errors
    ///
    /// Returns only on failure, for the same reasons as [`spawn`](Self::spawn). This process then
    /// keeps the settings that were already applied, such as its standard streams and its user.
    pub fn exec(&self) -> Result<Infallible> {
        self.prepare(&self.setup)?.exec()
    }

    /// Does the checks that need no fork, on the working directory and the arguments. Returns the
    /// command in a form that is ready to start.
    fn prepare<'l>(&'l self, setup: &'l ChildSetup<'l>) -> Result<PreparedCommand<'l>> {
        if let Some(directory) = setup.directory {
            // Open the directory before the fork, so that an error names the directory rather than
            // the program.
            fs::open(
                CStrBuffer::new().set(directory)?,
                OFlags::DIRECTORY | OFlags::PATH,
            )?;
        }
        self.arguments.check()?;
        Ok(PreparedCommand {
            path: self.arguments.path(),
            arguments: self.arguments.argv(),
            variables: self.variables,
            setup,
            execute: self.execute,
        })
    }
}
