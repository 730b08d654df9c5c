//! After the guest has stopped, waits until its buffered output has been written on the host.

use std::time::{Duration, Instant};

use super::control::{ControlReceiver, ControlRequest};
use super::ending::Ending;
use super::signals::stop_this_process;
use super::stream_writer::StreamWriters;
use super::streams::is_same_file;
use crate::boot::TICK;
use crate::error::{Error, Result};
use crate::journal::Journal;

/// How long to wait if the process that reads the launcher's stdout or stderr stops reading. After
/// this time, the remaining output is dropped. It applies only with [`FlushTimeout::Short`].
const STALL_TIMEOUT: Duration = Duration::from_secs(2);

/// How long to wait for a reader of stdout or stderr that has stopped reading.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FlushTimeout {
    /// Wait for ever, as a native program would.
    Endless,
    /// Give up after [`STALL_TIMEOUT`], because a signal or a timeout has asked the run to end.
    Short,
}

/// Waits until all buffered output is written. Returns `Some(Ending::Signaled(..))` if a signal
/// interrupts the wait, and otherwise `None`.
pub fn flush(
    writers: &StreamWriters,
    control: &mut ControlReceiver<'_>,
    flush_timeout: FlushTimeout,
    journal: &Journal,
) -> Result<Option<Ending>> {
    let mut least_pending = usize::MAX;
    let mut last_progress = Instant::now();
    loop {
        let requests = control.take();
        let pending = writers.stdout.pending() + writers.stderr.pending();
        if pending == 0 {
            break;
        }
        if pending < least_pending {
            least_pending = pending;
            last_progress = Instant::now();
        } else if flush_timeout == FlushTimeout::Short && last_progress.elapsed() > STALL_TIMEOUT {
            warn_about_dropped_output(writers, journal);
            break;
        }
        if let Some(signal) = requests.iter().find_map(|request| request.signal()) {
            return Ok(Some(Ending::Signaled(signal)));
        }
        if requests.contains(&ControlRequest::Stop) {
            stop_this_process();
        }
        control.wait(TICK);
    }
    for (name, writer) in [("stdout", &writers.stdout), ("stderr", &writers.stderr)] {
        if let Some(cause) = writer.failure() {
            return Err(Error::new("write to", name, cause));
        }
    }
    Ok(None)
}

/// Warns that output is dropped. If stderr is the stalled stream, the warning would block too, and
/// is omitted.
fn warn_about_dropped_output(writers: &StreamWriters, journal: &Journal) {
    if writers.stderr.pending() == 0 && !is_same_file(writers.stdout.fd(), writers.stderr.fd()) {
        let lost = writers.stdout.pending();
        journal.notice(format_args!(
            "up to {lost} bytes of stdout are dropped, since nothing reads them"
        ));
    }
}
