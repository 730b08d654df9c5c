//! The code that the program's process runs between `fork` and `execve`.

use core::convert::Infallible;

use rustix::fd::{AsFd, OwnedFd};
use rustix::io::Result;
use rustix::mount::MountFlags;
use rustix::stdio;

use super::exec_request::ExecRequest;
use super::prelude;
use crate::linux::fs;
use crate::linux::sys::{self, signal};
use crate::wire::{self, StartFlags};

/// The size limit in bytes for an encoded [`ExecRequest`]. It allows `MAX_STRINGS` bytes for each
/// of three parts: the arguments, the environment variables, and the other fields.
const MAX_REQUEST_SIZE: usize = 3 * wire::MAX_STRINGS;

/// The descriptors that become the stdin, stdout and stderr of the forked child.
pub struct ChildStreams {
    pub stdin: OwnedFd,
    pub stdout: OwnedFd,
    pub stderr: OwnedFd,
    /// Whether the child must start its own session. That is necessary if the child's pty could not
    /// become the controlling terminal of the init's session.
    pub needs_session: bool,
}

/// Sets the process up, waits for an [`ExecRequest`] on `exec_pipe`, and executes the requested
/// program. If one of the user's `-before` commands fails, that failure is reported on the pipe
/// `failure`.
pub fn run(
    flags: StartFlags,
    streams: ChildStreams,
    exec_pipe: &OwnedFd,
    failure: &OwnedFd,
) -> Result<Infallible> {
    prepare(flags, streams)?;
    let request = fs::read_all(exec_pipe.as_fd(), sys::reserve(MAX_REQUEST_SIZE)?)?;
    let request = ExecRequest::read(request)?;
    if request.merged {
        stdio::dup2_stderr(sys::stdout())?;
    }
    rustix::process::chdir(request.working_dir)?;
    if request.has_prelude {
        prelude::run(request.variables, failure)?;
    }
    sys::execve(request.path, request.arguments, request.variables)
}

/// Does the set-up that does not depend on the program: streams, session, `/proc` and signals.
fn prepare(flags: StartFlags, streams: ChildStreams) -> Result<()> {
    stdio::dup2_stdin(streams.stdin)?;
    stdio::dup2_stdout(streams.stdout)?;
    stdio::dup2_stderr(streams.stderr)?;
    if streams.needs_session {
        let terminal = if flags.stdout_on_terminal {
            sys::stdout()
        } else {
            sys::stderr()
        };
        rustix::process::setsid()?;
        rustix::process::ioctl_tiocsctty(terminal)?;
    }
    if flags.pid_one {
        rustix::mount::mount(c"proc", c"/proc", c"proc", MountFlags::empty(), c"")?;
    }
    signal::reset();
    Ok(())
}
