//! Starting and owning a child process. Every process that this crate starts comes from
//! [`ProcessBuilder`].

use std::io::{self, Read};
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus, Output, Stdio};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags};
use rustix::process::{self, Pid, Signal};

use super::captured_stderr::CapturedStderr;
use super::files::memory_file;

/// Asks the kernel to kill the calling process, a child of `parent`, when the thread that forked
/// the child ends. Fails if `parent` has already ended.
pub fn die_with(parent: Pid) -> io::Result<()> {
    process::set_parent_process_death_signal(Some(Signal::KILL))?;
    // Check that the parent is still alive. If it died before the call above, the kernel will never
    // send the signal.
    if process::getppid() != Some(parent) {
        return Err(rustix::io::Errno::SRCH.into());
    }
    Ok(())
}

/// A builder that starts a [`Command`] as a [`Process`]. The caller sets the arguments, stdin,
/// stdout and the process group on the `Command` itself.
pub struct ProcessBuilder<'a> {
    command: &'a mut Command,
    inherited: &'a [BorrowedFd<'a>],
    stderr: Option<Stdio>,
    survives_parent: bool,
}

impl<'a> ProcessBuilder<'a> {
    /// Creates a builder for `command`. By default, the child's stderr is captured, and the child
    /// is killed when the thread that started it ends, even if this process is killed by SIGKILL.
    pub fn new(command: &'a mut Command) -> Self {
        Self {
            command,
            inherited: &[],
            stderr: None,
            survives_parent: false,
        }
    }

    /// Keeps `descriptors` open in the child, under the numbers that they have in this process.
    pub fn inherit(mut self, descriptors: &'a [BorrowedFd<'a>]) -> Self {
        self.inherited = descriptors;
        self
    }

    /// Sends the child's stderr to `destination` instead of capturing it.
    pub fn stderr(mut self, destination: impl Into<Stdio>) -> Self {
        self.stderr = Some(destination.into());
        self
    }

    /// Lets the child keep running if this process dies. Dropping the [`Process`] still kills it.
    pub fn survive_parent(mut self) -> Self {
        self.survives_parent = true;
        self
    }

    /// Starts the child.
    #[allow(unsafe_code)]
    pub fn spawn(self) -> io::Result<Process> {
        let captured = memory_file("stderr")?;
        self.command.stderr(match self.stderr {
            Some(destination) => destination,
            None => captured.try_clone()?.into(),
        });
        let inherited: Vec<RawFd> = self.inherited.iter().map(AsRawFd::as_raw_fd).collect();
        let parent = (!self.survives_parent).then(process::getpid);
        // Add a `pre_exec` hook only if one is needed. Without a hook, the standard library can use
        // the cheaper `posix_spawn`.
        if parent.is_some() || !inherited.is_empty() {
            let prepare = move || -> io::Result<()> {
                if let Some(parent) = parent {
                    die_with(parent)?;
                }
                for &fd in &inherited {
                    // SAFETY: the builder borrows the descriptor until `spawn` has returned.
                    let fd = unsafe { BorrowedFd::borrow_raw(fd) };
                    rustix::io::fcntl_setfd(fd, rustix::io::FdFlags::empty())?;
                }
                Ok(())
            };
            // SAFETY: `prepare` makes plain system calls, and neither allocates nor takes a lock.
            unsafe { self.command.pre_exec(prepare) };
        }
        Ok(Process {
            child: self.command.spawn()?,
            stderr: captured.into(),
        })
    }

    /// Runs the child to its end, and returns its exit status and all of its stdout and stderr. A
    /// child that takes longer than `timeout` is killed, and the error is `TimedOut`.
    pub fn output(mut self, timeout: Option<Duration>) -> io::Result<Output> {
        let start = Instant::now();
        let time_left = || timeout.map_or(Duration::MAX, |all| all.saturating_sub(start.elapsed()));
        let timed_out = || {
            let seconds = timeout.unwrap_or_default().as_secs_f64();
            let cause = format!("it has not finished after {seconds} s");
            io::Error::new(io::ErrorKind::TimedOut, cause)
        };
        self.command.stdout(Stdio::piped());
        self.stderr.get_or_insert_with(Stdio::piped);
        let mut process = self.spawn()?;
        let mut stdout = PipeCollector::new(process.child.stdout.take())?;
        let mut stderr = PipeCollector::new(process.child.stderr.take())?;
        loop {
            let open = stdout.pipe.iter().chain(&stderr.pipe);
            let mut polled: Vec<_> = open.map(|pipe| PollFd::new(pipe, PollFlags::IN)).collect();
            if polled.is_empty() {
                break;
            }
            if time_left().is_zero() {
                return Err(timed_out());
            }
            let _ = rustix::event::poll(&mut polled, time_left().try_into().ok().as_ref());
            stdout.read_available()?;
            stderr.read_available()?;
        }
        Ok(Output {
            status: process.wait(time_left()).ok_or_else(timed_out)?,
            stdout: stdout.bytes,
            stderr: stderr.bytes,
        })
    }
}

/// Collects what a child writes to one pipe.
struct PipeCollector {
    /// The non-blocking read end, until the child has closed the write end.
    pipe: Option<io::PipeReader>,
    bytes: Vec<u8>,
}

impl PipeCollector {
    fn new(pipe: Option<impl Into<OwnedFd>>) -> io::Result<Self> {
        let pipe = pipe.map(|pipe| io::PipeReader::from(pipe.into()));
        if let Some(pipe) = &pipe {
            rustix::io::ioctl_fionbio(pipe, true)?;
        }
        Ok(Self {
            pipe,
            bytes: Vec::new(),
        })
    }

    /// Reads from the pipe once, without waiting.
    fn read_available(&mut self) -> io::Result<()> {
        use io::ErrorKind::{Interrupted, WouldBlock};
        let mut buffer = [0; 1 << 16];
        match self.pipe.as_mut().map(|pipe| pipe.read(&mut buffer)) {
            None | Some(Ok(0)) => self.pipe = None,
            Some(Ok(count)) => self.bytes.extend(&buffer[..count]),
            Some(Err(cause)) if matches!(cause.kind(), WouldBlock | Interrupted) => {}
            Some(Err(cause)) => return Err(cause),
        }
        Ok(())
    }
}

/// A running child process, such as QEMU. Dropping this value kills the child and reaps it.
pub struct Process {
    child: Child,
    /// What the child has written to stderr. Empty if [`ProcessBuilder::stderr`] redirected it.
    pub stderr: CapturedStderr,
}

impl Process {
    /// Returns the underlying `Child`, for access to its pipes.
    #[cfg(feature = "image")]
    pub fn child(&mut self) -> &mut Child {
        &mut self.child
    }

    /// Returns the child's process id.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Sends `signal` to the child, unless the child has already exited.
    pub fn signal(&mut self, signal: Signal) {
        if matches!(self.child.try_wait(), Ok(None)) {
            let _ = process::kill_process(Pid::from_child(&self.child), signal);
        }
    }

    /// Waits up to `timeout` for the child to exit, and returns its exit status if it has.
    pub fn wait(&mut self, timeout: Duration) -> Option<ExitStatus> {
        let start = Instant::now();
        let ending =
            process::pidfd_open(Pid::from_child(&self.child), process::PidfdFlags::empty());
        loop {
            let status = self.child.try_wait().ok()?;
            let left = timeout.saturating_sub(start.elapsed());
            if status.is_some() || left.is_zero() {
                return status;
            }
            match &ending {
                Ok(ending) => {
                    let mut polled = [PollFd::new(ending, PollFlags::IN)];
                    let _ = rustix::event::poll(&mut polled, left.try_into().ok().as_ref());
                }
                // `pidfd_open` has failed, as it does on kernels before 5.3, so poll by sleeping
                // instead.
                Err(_) => std::thread::sleep(Duration::from_millis(1)),
            }
        }
    }

    /// Returns the CPU time that the child has used. Unlike elapsed time, CPU time does not grow
    /// when the host is busy.
    pub fn cpu_time(&self) -> Duration {
        // Fields 14 and 15 are the user time and the system time, in hundredths of a second.
        let ticks: u64 = [14, 15]
            .into_iter()
            .filter_map(|number| self.stat(number)?.parse::<u64>().ok())
            .sum();
        Duration::from_millis(10 * ticks)
    }

    /// Returns whether the child is stopped by a signal or by a debugger.
    pub fn is_stopped(&self) -> bool {
        matches!(self.stat(3).as_deref(), Some("T" | "t"))
    }

    /// Returns a field of `/proc/PID/stat`. `number` counts as in `proc_pid_stat(5)`, and must be
    /// at least 3.
    fn stat(&self, number: usize) -> Option<String> {
        let stat = std::fs::read_to_string(format!("/proc/{}/stat", self.child.id())).ok()?;
        // Split after the last `) `, which ends field 2. That field is the command's name, and may
        // itself contain spaces and parentheses.
        let (_, rest) = stat.rsplit_once(") ")?;
        rest.split(' ').nth(number - 3).map(String::from)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shell(script: &str) -> Command {
        let mut shell = Command::new("/bin/sh");
        shell.args(["-c", script]).stdin(Stdio::null());
        shell
    }

    #[test]
    fn output_collects_more_than_a_pipe_holds_from_both_streams() {
        let mut shell = shell("head -c 300000 /dev/zero >&2; head -c 200000 /dev/zero; exit 3");
        let output = ProcessBuilder::new(&mut shell).output(None).unwrap();
        assert_eq!(output.status.code(), Some(3));
        assert_eq!(
            (output.stdout.len(), output.stderr.len()),
            (200_000, 300_000)
        );
    }

    #[test]
    fn output_gives_up_on_a_child_that_never_ends() {
        for script in ["exec sleep 1000", "exec sleep 1000 >&- 2>&-"] {
            let result =
                ProcessBuilder::new(&mut shell(script)).output(Some(Duration::from_millis(50)));
            assert_eq!(
                result.unwrap_err().kind(),
                io::ErrorKind::TimedOut,
                "{script}"
            );
        }
    }
}
