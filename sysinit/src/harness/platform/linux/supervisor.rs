//! Starting a test's process, and seeing it to its end.

use core::ffi::CStr;
use core::fmt::{self, Display};
use core::time::Duration;

use linux_raw_sys::general::{SIGCHLD, SIGKILL};
use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::fd::{AsFd, OwnedFd};
use rustix::fs::MemfdFlags;
use rustix::io::Result;

use super::{child, clock, note, runtime};
use crate::harness::options::Options;
use crate::harness::outcome::Outcome;
use crate::harness::platform::counter;
use crate::harness::registry::Test;
use crate::harness::text::Lossy;
use crate::linux::process;
use crate::linux::status::Status;
use crate::linux::sys::{self, signal};

const CHILD_ENDED: signal::SignalSet = signal::SignalSet::of(SIGCHLD);

/// How often the deadline is looked at. It also covers a `SIGCHLD` that a thread of a hook has
/// taken.
const TICK: Timespec = Timespec {
    tv_sec: 0,
    tv_nsec: 100_000_000,
};

/// What a test has printed, unless that was not captured.
pub struct Output(Option<OwnedFd>);

/// Runs `test` in a process of its own.
pub fn run(test: &'static Test, options: &Options<'_>) -> Result<(Outcome, Output)> {
    let note = memory_file(c"outcome")?;
    let output = if options.no_capture {
        None
    } else {
        Some(memory_file(c"output")?)
    };
    let start = counter::now();
    let pid = runtime::fork()?;
    if pid == 0 {
        child::run(test, note, output.as_ref());
    }
    let status = see_to_end(pid, options.timeout)?;
    let has_exited = status.is_some_and(|status| status.signal().is_none());
    let outcome = match note::read(note.as_fd()) {
        Some(noted) if has_exited => noted,
        _ => Outcome {
            cycles: counter::since(start),
            ..cut_short(test, status, options.timeout)
        },
    };
    Ok((outcome, Output(output)))
}

fn memory_file(name: &CStr) -> Result<OwnedFd> {
    rustix::fs::memfd_create(name, MemfdFlags::CLOEXEC)
}

/// The outcome of a test whose process ended with `status`, or not at all, before the test did.
fn cut_short(test: &Test, status: Option<Status>, timeout: Duration) -> Outcome {
    let Some(status) = status else {
        return Outcome::failed(
            test.place,
            format_args!("the test timed out after {timeout:?}"),
        );
    };
    if let Some(signal) = status.signal() {
        return child::killed(test, signal);
    }
    let code = status.code();
    Outcome::failed(
        test.place,
        format_args!("the test exited with {code} before its end"),
    )
}

/// Like [`wait`], and then kills whatever is left of the test.
fn see_to_end(pid: i32, timeout: Duration) -> Result<Option<Status>> {
    let blocked_before = signal::set_mask(CHILD_ENDED);
    let status = wait(pid, timeout);
    signal::set_mask(blocked_before);
    let its_group = -pid;
    let _ = signal::send(its_group, SIGKILL);
    if !matches!(status, Ok(Some(_))) {
        let _ = signal::send(pid, SIGKILL);
        // A process that hangs in the kernel may never go.
        let _ = wait(pid, Duration::from_secs(1));
    }
    status
}

/// The status of `pid`, unless `timeout` passes first. PID 1 reaps orphans meanwhile.
fn wait(pid: i32, timeout: Duration) -> Result<Option<Status>> {
    let endings = signal::signalfd(CHILD_ENDED)?;
    let stopwatch = clock::stopwatch();
    let whom = if process::is_pid_one() {
        sys::ANY_CHILD
    } else {
        pid
    };
    loop {
        match sys::try_wait(whom)? {
            Some(reaped) if reaped.pid == pid => return Ok(Some(reaped.status)),
            _ if !timeout.is_zero() && stopwatch() > timeout => return Ok(None),
            Some(_orphan) => {}
            None => await_ending(&endings)?,
        }
    }
}

/// Waits for a child to end, for at most a [`TICK`].
fn await_ending(endings: &OwnedFd) -> Result<()> {
    let mut polled = [PollFd::new(endings, PollFlags::IN)];
    if rustix::event::poll(&mut polled, Some(&TICK)) == Ok(1) {
        signal::read(endings)?;
    }
    Ok(())
}

impl Display for Output {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(file) = &self.0 else { return Ok(()) };
        let mut buffer = [0; 4096];
        let mut offset = 0;
        while let Ok(mut count @ 1..) = rustix::io::pread(file, &mut buffer[..], offset) {
            if count == buffer.len() {
                // The last character may go on in the next block.
                let last = buffer.utf8_chunks().last();
                count -= last.map_or(0, |chunk| chunk.invalid().len());
            }
            Lossy(&buffer[..count]).fmt(f)?;
            offset += count as u64;
        }
        Ok(())
    }
}
