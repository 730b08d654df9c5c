//! Starting programs, waiting for them, and reaping the orphans that PID 1 inherits.

mod arguments;
mod child;
mod command;
mod limit;
mod parallel;
mod redirections;
mod search;
mod service;
mod setup;
pub(crate) mod spawn;
mod supervisor;
mod terminate;

pub use child::Child;
pub(crate) use child::SUPERVISED_SIGNALS;
pub use command::Command;
pub use limit::Limit;
pub use parallel::run_parallel;
pub use rustix::process::Resource;
pub use service::{Restart, Service};
pub(crate) use setup::SpawnFailure;
pub use supervisor::{Event, Supervisor};
pub use terminate::terminate_all;

use core::ffi::CStr;

use super::error::{Context, Result};
use super::status::Status;
use super::{fs, sys};
use crate::wire;

/// Returns whether this process is PID 1. See
/// [`getpid(2)`](https://man7.org/linux/man-pages/man2/getpid.2.html).
pub fn is_pid_one() -> bool {
    rustix::process::getpid().is_init()
}

/// Returns whether this process's parent is PID 1. See
/// [`getppid(2)`](https://man7.org/linux/man-pages/man2/getppid.2.html).
pub fn is_child_of_pid_one() -> bool {
    rustix::process::getppid().is_some_and(|parent| parent.is_init())
}

/// Makes this process a child subreaper: its orphaned descendants are reparented to it rather than
/// to PID 1. See
/// [`prctl(2)`](https://man7.org/linux/man-pages/man2/PR_SET_CHILD_SUBREAPER.2const.html).
///
/// # Errors
///
/// Fails only if the `prctl` call is refused, for example by a seccomp filter.
pub fn become_subreaper() -> Result {
    rustix::process::set_child_subreaper(Some(rustix::process::getpid()))
        .context("become", "a subreaper")
}

/// Makes this process the leader of a new session and process group, with no controlling terminal.
/// For a child, use [`Command::new_session`]. See
/// [`setsid(2)`](https://man7.org/linux/man-pages/man2/setsid.2.html).
///
/// # Errors
///
/// Fails with `EPERM` if this process leads a process group already.
pub fn new_session() -> Result {
    rustix::process::setsid().context("make", "a session")?;
    Ok(())
}

/// Exits immediately with the [code](Status::code) of `status`, and runs no clean-up. This is for a
/// process that does not use [`run`](crate::run). If PID 1 of a machine exits, the kernel panics.
pub fn exit(status: Status) -> ! {
    sys::exit(status.code())
}

/// Reaps one child that has exited, and returns its process id and status. Returns `None`, without
/// blocking, if there is no such child. See
/// [`wait(2)`](https://man7.org/linux/man-pages/man2/wait.2.html).
pub fn reap() -> Option<(u32, Status)> {
    let reaped = sys::try_wait(sys::ANY_CHILD).ok()??;
    Some((reaped.pid as u32, reaped.status))
}

/// Runs this executable again as a child, with the same arguments, and
/// [supervises](Child::supervise) the child until it exits. `/proc` must be mounted.
///
/// # Errors
///
/// Fails if `/proc/self/cmdline` cannot be read, or if `/proc/self/exe` cannot be executed.
pub fn rerun() -> Result<Status> {
    let buffer = sys::reserve(wire::MAX_STRINGS).context("read", "the arguments")?;
    let arguments = fs::read_file(c"/proc/self/cmdline", buffer)?;
    run_lists(c"/proc/self/exe", arguments, None)
}

/// Runs and supervises the program at `path`, like [`Command::run`]. `arguments` and `variables`
/// are lists of NUL-terminated strings. If `variables` is `None`, the program inherits this
/// process's environment.
pub(crate) fn run_lists(path: &CStr, arguments: &[u8], variables: Option<&[u8]>) -> Result<Status> {
    let command = spawn::PreparedCommand {
        path,
        arguments,
        variables,
        setup: &setup::ChildSetup::default(),
        execute: spawn::execute_path,
    };
    command.run()
}
