//! Forking and executing a program, and reporting a failure to execute it back to the parent.

use core::convert::Infallible;
use core::ffi::CStr;

use rustix::fd::OwnedFd;

use super::child::{Child, SUPERVISED_SIGNALS};
use super::setup::{ChildSetup, SpawnFailure};
use crate::linux::env;
use crate::linux::error::{Context, Error, Result};
use crate::linux::pipe::Pipe;
use crate::linux::status::Status;
use crate::linux::sys::{self, signal};

/// The exit code of a child that could not execute its program, as in a shell.
pub const NOT_EXECUTED: u8 = 127;

/// The number of bytes that [`report_failure_and_exit`] writes: the errno, and then the set-up
/// phase that failed.
pub const FAILURE_SIZE: usize = 2;

/// A function that executes a program: `execve` itself, or a wrapper that searches `PATH` first.
pub type ExecuteFn = fn(&PreparedCommand<'_>, variables: &[u8]) -> rustix::io::Result<Infallible>;

/// Executes the command's path, without a search.
pub fn execute_path(
    command: &PreparedCommand<'_>,
    variables: &[u8],
) -> rustix::io::Result<Infallible> {
    sys::execve(command.path, command.arguments, variables)
}

/// A program whose path, arguments and set-up are ready to be started.
pub struct PreparedCommand<'a> {
    pub path: &'a CStr,
    pub arguments: &'a [u8],
    /// The program's environment as NUL-terminated entries, or `None` to inherit this process's
    /// environment.
    pub variables: Option<&'a [u8]>,
    pub setup: &'a ChildSetup<'a>,
    pub execute: ExecuteFn,
}

impl PreparedCommand<'_> {
    /// Starts the program in a child, and supervises the child until it exits.
    pub fn run(&self) -> Result<Status> {
        // The kernel discards a signal that PID 1 neither handles nor blocks. So block the signals
        // to be forwarded before the child exists.
        let before = signal::add_to_mask(SUPERVISED_SIGNALS);
        let status = self.spawn().and_then(Child::supervise);
        signal::set_mask(before);
        status
    }

    /// Starts the program in a child, and returns once the child's `execve` has succeeded or
    /// failed.
    pub fn spawn(&self) -> Result<Child> {
        let failure = Pipe::new().context("execute", self.path)?;
        let child = self.with_variables(|variables| {
            let pid = sys::fork()?;
            if pid == 0 {
                report_failure_and_exit(&failure.writer, self.set_up_and_exec(variables));
            }
            Ok(Child(pid))
        })?;

        // Close the parent's write end of the pipe. A successful `execve` closes the child's write
        // end, and the read below then returns end-of-file.
        drop(failure.writer);
        match read_failure(&failure.reader) {
            None => Ok(child),
            Some(failure) => {
                child.wait()?;
                Err(self.error(failure))
            }
        }
    }

    /// Executes the program in place of this process.
    pub fn exec(&self) -> Result<Infallible> {
        let failure = self.with_variables(|variables| Ok(self.set_up_and_exec(variables)))?;
        Err(self.error(failure))
    }

    fn with_variables<T>(&self, work: impl FnOnce(&[u8]) -> rustix::io::Result<T>) -> Result<T> {
        env::with_all(|inherited| work(self.variables.unwrap_or(inherited)))
            .context("execute", self.path)
    }

    /// Applies the set-up to this process and executes the program. Returns only on failure.
    fn set_up_and_exec(&self, variables: &[u8]) -> SpawnFailure {
        if let Err(failure) = self.setup.apply() {
            return failure;
        }
        if self.setup.signals.is_none() {
            signal::reset();
        }
        let Err(errno) = (self.execute)(self, variables);
        SpawnFailure::of_execve(errno)
    }

    fn error(&self, failure: SpawnFailure) -> Error {
        Error::new(self.setup.action(failure), self.path).with_errno(failure.errno.into())
    }
}

/// Called in a child that could not execute its program: writes the `failure` to the parent's
/// `pipe`, and exits with 127.
pub fn report_failure_and_exit(pipe: &OwnedFd, failure: SpawnFailure) -> ! {
    let _ = rustix::io::write(pipe, &[failure.errno, failure.phase]);
    sys::exit(NOT_EXECUTED)
}

/// Reads the failure that a child wrote with [`report_failure_and_exit`]. Returns `None` if the
/// child executed its program.
pub fn read_failure(pipe: &OwnedFd) -> Option<SpawnFailure> {
    let mut bytes = [0; FAILURE_SIZE];
    let count = rustix::io::retry_on_intr(|| rustix::io::read(pipe, &mut bytes[..]));
    let [errno, phase] = bytes;
    (count == Ok(bytes.len())).then_some(SpawnFailure { errno, phase })
}
