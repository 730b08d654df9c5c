//! Starting a test's process, and waiting for it with a timeout.

use core::ffi::CStr;
use core::fmt::{self, Display};
use core::time::Duration;

use linux_raw_sys::general::{SIGCHLD, SIGKILL};
use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::fd::{AsFd, OwnedFd};
use rustix::fs::MemfdFlags;
use rustix::io::Result;

use super::{child, clock, outcome_file, runtime};
use crate::harness::options::TestOptions;
use crate::harness::outcome::TestOutcome;
use crate::harness::platform::counter;
use crate::harness::registry::TestCase;
use crate::harness::text::LossyUtf8;
use crate::linux::process;
use crate::linux::status::Status;
use crate::linux::sys::{self, signal};

const CHILD_ENDED: signal::KernelSigSet = signal::KernelSigSet::of(SIGCHLD);

/// How often the harness wakes up to check whether the test has timed out or exited. Waiting for
/// `SIGCHLD` alone could miss the exit, because a thread that the suite's `before` hook has started
/// may consume that signal.
const POLL_INTERVAL: Timespec = Timespec {
    tv_sec: 0,
    tv_nsec: 100_000_000,
};

/// The memfd with a test's stdout and stderr, or `None` with `--nocapture`.
pub struct CapturedOutput(Option<OwnedFd>);

/// Runs `test` in a process of its own.
pub fn run(
    test: &'static TestCase,
    options: &TestOptions<'_>,
) -> Result<(TestOutcome, CapturedOutput)> {
    let outcome_file = memory_file(c"outcome")?;
    let output = if options.no_capture {
        None
    } else {
        Some(memory_file(c"output")?)
    };
    let start = counter::now();
    let pid = runtime::fork()?;
    if pid == 0 {
        child::run(test, outcome_file, output.as_ref());
    }
    let status = wait_and_kill_group(pid, options.timeout)?;
    let has_exited = status.is_some_and(|status| status.signal().is_none());
    let outcome = match outcome_file::read(outcome_file.as_fd()) {
        Some(recorded) if has_exited => recorded,
        _ => TestOutcome {
            cycles: counter::since(start),
            ..incomplete_outcome(test, status, options.timeout)
        },
    };
    Ok((outcome, CapturedOutput(output)))
}

fn memory_file(name: &CStr) -> Result<OwnedFd> {
    rustix::fs::memfd_create(name, MemfdFlags::CLOEXEC)
}

/// Returns the outcome of a test that did not run to completion. `status` is how the test's process
/// ended, or `None` if the test timed out.
fn incomplete_outcome(test: &TestCase, status: Option<Status>, timeout: Duration) -> TestOutcome {
    let Some(status) = status else {
        return TestOutcome::failed(
            test.location,
            format_args!("the test timed out after {timeout:?}"),
        );
    };
    if let Some(signal) = status.signal() {
        return child::killed(test, signal);
    }
    let code = status.code();
    TestOutcome::failed(
        test.location,
        format_args!("the test exited with {code} before its end"),
    )
}

/// Waits for the test's process like [`wait`], and then kills every process that remains in the
/// test's process group.
fn wait_and_kill_group(pid: i32, timeout: Duration) -> Result<Option<Status>> {
    let blocked_before = signal::set_mask(CHILD_ENDED);
    let status = wait(pid, timeout);
    signal::set_mask(blocked_before);
    let process_group = -pid;
    let _ = signal::send(process_group, SIGKILL);
    if !matches!(status, Ok(Some(_))) {
        let _ = signal::send(pid, SIGKILL);
        // Limit this wait, since a process that is stuck in the kernel may never exit.
        let _ = wait(pid, Duration::from_secs(1));
    }
    status
}

/// Waits for the process `pid` and returns its status, or `None` if `timeout` passes first. If the
/// harness is PID 1, it reaps orphans meanwhile.
fn wait(pid: i32, timeout: Duration) -> Result<Option<Status>> {
    let sigchld_fd = signal::signalfd(CHILD_ENDED)?;
    let stopwatch = clock::stopwatch();
    let wait_target = if process::is_pid_one() {
        sys::ANY_CHILD
    } else {
        pid
    };
    loop {
        match sys::try_wait(wait_target)? {
            Some(reaped) if reaped.pid == pid => return Ok(Some(reaped.status)),
            _ if !timeout.is_zero() && stopwatch() > timeout => return Ok(None),
            Some(_orphan) => {}
            None => wait_for_sigchld(&sigchld_fd)?,
        }
    }
}

/// Waits for `SIGCHLD`, for at most one [`POLL_INTERVAL`].
fn wait_for_sigchld(sigchld_fd: &OwnedFd) -> Result<()> {
    let mut polled = [PollFd::new(sigchld_fd, PollFlags::IN)];
    if rustix::event::poll(&mut polled, Some(&POLL_INTERVAL)) == Ok(1) {
        signal::read(sigchld_fd)?;
    }
    Ok(())
}

impl Display for CapturedOutput {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(file) = &self.0 else { return Ok(()) };
        let mut buffer = [0; 4096];
        let mut offset = 0;
        while let Ok(mut count @ 1..) = rustix::io::pread(file, &mut buffer[..], offset) {
            if count == buffer.len() {
                // A UTF-8 character may be split at the end of the buffer, so leave its bytes for
                // the next read.
                let last = buffer.utf8_chunks().last();
                count -= last.map_or(0, |chunk| chunk.invalid().len());
            }
            LossyUtf8(&buffer[..count]).fmt(f)?;
            offset += count as u64;
        }
        Ok(())
    }
}
