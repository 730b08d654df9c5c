//! The prelude: the optional steps that the program's process takes just before `execve`. It runs
//! the `-before` commands, and switches to the `-user`.

use core::convert::Infallible;

use rustix::fd::{AsFd, OwnedFd};
use rustix::fs::{CWD, Gid, OFlags, Uid};
use rustix::io::{Errno, Result};
use rustix::stdio;

use super::reader::FrameReader;
use crate::linux::pipe::Pipe;
use crate::linux::process::{SpawnFailure, spawn};
use crate::linux::{fs, sys};
use crate::wire::{self, Frame, ToGuest};

/// Runs the user's `-before` commands and switches the user, as the frames in the file
/// [`wire::PRELUDE_SCRIPT`] direct. If a command fails, writes a [`wire::BeforeFailed`] to the pipe
/// `failure`, and exits the process.
pub fn run(variables: &[u8], failure: &OwnedFd) -> Result<()> {
    let script = fs::open_in(CWD, wire::PRELUDE_SCRIPT, OFlags::RDONLY)?;
    let mut reader = FrameReader::new()?;
    let mut number = 0;
    while reader.fill(script.as_fd())? > 0 {
        while let Some(frame) = reader.next_frame()? {
            match frame {
                ToGuest::Before(command) => run_command(&command, number, variables, failure)?,
                ToGuest::User(user) => become_user(&user)?,
                _ => return Err(Errno::PROTO),
            }
            number += 1;
        }
    }
    Ok(())
}

fn run_command(
    command: &wire::Before<'_>,
    number: u32,
    variables: &[u8],
    failure: &OwnedFd,
) -> Result<()> {
    let start = Pipe::new()?;
    let pid = sys::fork()?;
    if pid == 0 {
        let Err(errno) = execute(command, variables);
        spawn::report_failure_and_exit(&start.writer, SpawnFailure::of_execve(errno));
    }
    drop(start.writer);
    let start_error = spawn::read_failure(&start.reader).map_or(0, |failure| failure.errno);
    let status = sys::wait(pid)?.status;
    if status.success() {
        return Ok(());
    }
    let failed = wire::BeforeFailed {
        number,
        status: status.0,
        start_error: start_error.into(),
    };
    failed.write_payload(&mut |piece| {
        let _ = rustix::io::write(failure, piece);
    });
    sys::exit(spawn::NOT_EXECUTED)
}

/// Executes one `-before` command. Stdin and stdout are reserved for the main program, so the
/// command reads `/dev/null` and writes to stderr.
fn execute(command: &wire::Before<'_>, variables: &[u8]) -> Result<Infallible> {
    stdio::dup2_stdin(fs::open_in(CWD, c"/dev/null", OFlags::RDONLY)?)?;
    stdio::dup2_stdout(sys::stderr())?;
    sys::execve(command.path.as_c_str(), command.arguments, variables)
}

fn become_user(&wire::User { user, group }: &wire::User) -> Result<()> {
    // Give the standard streams to the new user, because only the owner of a pipe or a terminal may
    // reopen it through a path such as `/dev/stdout`.
    for stream in [sys::stdin(), sys::stdout(), sys::stderr()] {
        let (user, group) = (
            Uid::from_raw_unchecked(user),
            Gid::from_raw_unchecked(group),
        );
        rustix::fs::fchown(stream, Some(user), Some(group))?;
    }
    sys::set_groups(&[group])?;
    sys::set_group_and_user(group, user)
}
