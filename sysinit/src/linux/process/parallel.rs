//! Running several programs in parallel, without interleaving their output.

use rustix::fd::{AsFd, BorrowedFd, OwnedFd};
use rustix::fs::MemfdFlags;

use super::command::Command;
use super::redirections::Redirections;
use crate::linux::error::{Context, Error, Result};
use crate::linux::status::Status;
use crate::linux::{fs, sys};

const MAX_RUNNING: usize = 64;

/// Runs `commands`, as many at a time as there are CPUs (at most 64), and reaps orphans meanwhile.
///
/// Each command's stdout and stderr are buffered in memory and printed when the command exits,
/// unless the command redirects them or is the only command. All commands are run, even if some
/// fail. The returned status is that of the earliest command in the list that did not succeed, or
/// else success.
///
/// # Errors
///
/// Returns the first error from starting a command, waiting for one, or printing a command's
/// output.
pub fn run_parallel(commands: &[Command<'_>]) -> Result<Status> {
    if let [only] = commands {
        return only.run();
    }
    let limit = cpu_count().min(MAX_RUNNING);
    let mut run = ParallelRun::default();
    for (index, command) in commands.iter().enumerate() {
        while run.running.len() >= limit {
            run.reap_one()?;
        }
        run.start(index, command);
    }
    while !run.running.is_empty() {
        run.reap_one()?;
    }
    run.result()
}

fn cpu_count() -> usize {
    rustix::thread::sched_getaffinity(None).map_or(1, |cpus| cpus.count() as usize)
}

/// The state of one `run_parallel` call: the running commands, and the failures so far.
#[derive(Default)]
struct ParallelRun {
    running: heapless::Vec<RunningCommand, MAX_RUNNING>,
    first_error: Option<Error>,
    /// The earliest command in the list that did not succeed.
    first_failure: Option<FailedCommand>,
}

/// A command that did not succeed: its index in the list of commands, and its status.
struct FailedCommand {
    index: usize,
    status: Status,
}

impl ParallelRun {
    fn start(&mut self, index: usize, command: &Command<'_>) {
        match RunningCommand::start(index, command) {
            Ok(started) => {
                // This cannot fail: `run_parallel` waits for a free slot before it starts a
                // command.
                let _ = self.running.push(started);
            }
            Err(error) => self.record_error(error),
        }
    }

    /// Waits for any child to exit. If the child is one of the commands, prints its output and
    /// records its status.
    fn reap_one(&mut self) -> Result {
        let reaped = sys::wait(sys::ANY_CHILD).context("wait for", "a child")?;
        let Some(position) = self
            .running
            .iter()
            .position(|child| child.pid == reaped.pid)
        else {
            return Ok(());
        };
        let ended = self.running.swap_remove(position);
        if let Err(error) = ended.print_output() {
            self.record_error(error);
        }
        let is_earliest = self
            .first_failure
            .as_ref()
            .is_none_or(|first| ended.index < first.index);
        if !reaped.status.success() && is_earliest {
            self.first_failure = Some(FailedCommand {
                index: ended.index,
                status: reaped.status,
            });
        }
        Ok(())
    }

    fn record_error(&mut self, error: Error) {
        self.first_error.get_or_insert(error);
    }

    fn result(self) -> Result<Status> {
        if let Some(error) = self.first_error {
            return Err(error);
        }
        Ok(self
            .first_failure
            .map_or(Status::SUCCESS, |failure| failure.status))
    }
}

/// A command that has been started, and the memfds that buffer its output.
struct RunningCommand {
    pid: i32,
    /// The command's index in the list that was passed to `run_parallel`.
    index: usize,
    stdout: OwnedFd,
    stderr: OwnedFd,
}

impl RunningCommand {
    fn start(index: usize, command: &Command<'_>) -> Result<Self> {
        let stdout = memory_file()?;
        let stderr = memory_file()?;
        let child = command.spawn_with(Redirections {
            stdin: None,
            stdout: Some(stdout.as_fd()),
            stderr: Some(stderr.as_fd()),
        })?;
        Ok(Self {
            pid: child.id() as i32,
            index,
            stdout,
            stderr,
        })
    }

    /// Prints the command's buffered stdout and stderr. A failure to print one does not prevent
    /// printing the other.
    fn print_output(&self) -> Result {
        let stdout = copy_file_to(&self.stdout, sys::stdout());
        let stderr = copy_file_to(&self.stderr, sys::stderr());
        stdout.and(stderr).context("print", "a child's output")
    }
}

fn memory_file() -> Result<OwnedFd> {
    rustix::fs::memfd_create(c"output", MemfdFlags::CLOEXEC).context("buffer", "a child's output")
}

fn copy_file_to(file: &OwnedFd, to: BorrowedFd<'_>) -> rustix::io::Result<()> {
    let mut buffer = [0; 4096];
    let mut offset = 0;
    loop {
        let count = rustix::io::pread(file, &mut buffer[..], offset)?;
        if count == 0 {
            return Ok(());
        }
        fs::write_all(to, buffer.get(..count).unwrap_or_default())?;
        offset += count as u64;
    }
}
