//! A child process that cannot outlive its owner.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, RawFd};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags};
use rustix::process::{self, Pid, Signal};

use super::captured_stderr::CapturedStderr;
use super::files::memory_file;
use crate::error::{Context, Result};

/// Has this new process killed when the thread of `parent` that forked it ends.
pub fn die_with(parent: Pid) -> io::Result<()> {
    process::set_parent_process_death_signal(Some(Signal::KILL))?;
    // The signal is only sent for a death that happens after it was asked for.
    if process::getppid() != Some(parent) {
        return Err(rustix::io::Errno::SRCH.into());
    }
    Ok(())
}

/// A running child, such as QEMU. It is killed when this value is dropped, or when the thread that
/// started it ends in any way.
pub struct Process {
    child: Child,
    pub stderr: CapturedStderr,
}

impl Process {
    /// Starts `command` with its stderr kept for [`Self::words`], and with the descriptors
    /// `inherited` open under their own numbers. The caller chooses stdin, stdout and the process
    /// group.
    #[allow(unsafe_code)]
    pub fn start(mut command: Command, inherited: &[BorrowedFd<'_>]) -> Result<Self> {
        let name = command.get_program().to_string_lossy().into_owned();
        let stderr = memory_file("stderr").context("run", &name)?;
        command.stderr(stderr.try_clone().context("run", &name)?);
        let inherited: Vec<RawFd> = inherited.iter().map(AsRawFd::as_raw_fd).collect();
        let parent = process::getpid();
        let prepare = move || -> io::Result<()> {
            die_with(parent)?;
            for &fd in &inherited {
                // SAFETY: the caller's borrow keeps the descriptor open until `spawn` has returned.
                let fd = unsafe { BorrowedFd::borrow_raw(fd) };
                rustix::io::fcntl_setfd(fd, rustix::io::FdFlags::empty())?;
            }
            Ok(())
        };
        // SAFETY: `prepare` makes plain system calls, and neither allocates nor takes a lock.
        unsafe { command.pre_exec(prepare) };
        Ok(Self {
            child: command.spawn().context("run", &name)?,
            stderr: stderr.into(),
        })
    }

    /// The process itself, for its pipes.
    #[cfg(feature = "image")]
    pub fn child(&mut self) -> &mut Child {
        &mut self.child
    }

    /// Its process id.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Sends it a signal, unless it has ended.
    pub fn signal(&mut self, signal: Signal) {
        if matches!(self.child.try_wait(), Ok(None)) {
            let _ = process::kill_process(Pid::from_child(&self.child), signal);
        }
    }

    /// Its status, if it ends within `timeout`.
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
                // Kernels before 5.3 have no descriptors for processes.
                Err(_) => std::thread::sleep(Duration::from_millis(1)),
            }
        }
    }

    /// The start of what it has written to stderr.
    pub fn words(&self) -> String {
        self.stderr.text()
    }

    /// The processor time that it has used. Unlike the wall clock, this does not run faster on a
    /// busy host.
    pub fn cpu_time(&self) -> Duration {
        // Fields 14 and 15 count hundredths of a second, in the program and in the kernel.
        let ticks: u64 = [14, 15]
            .into_iter()
            .filter_map(|number| self.stat(number)?.parse::<u64>().ok())
            .sum();
        Duration::from_millis(10 * ticks)
    }

    /// Whether a signal or a debugger holds it.
    pub fn is_stopped(&self) -> bool {
        matches!(self.stat(3).as_deref(), Some("T" | "t"))
    }

    /// A field of `/proc/PID/stat`, from the third on, numbered as in `proc_pid_stat(5)`.
    fn stat(&self, number: usize) -> Option<String> {
        let stat = std::fs::read_to_string(format!("/proc/{}/stat", self.child.id())).ok()?;
        // The second field is a name, which may hold any character.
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
