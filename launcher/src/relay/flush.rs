//! After the guest's end: waiting for the readers of its output.

use std::time::{Duration, Instant};

use super::control::{ControlRequest, Inbox};
use super::ending::Ending;
use super::signals::stop_this_process;
use super::sink::Sinks;
use super::streams::is_same_file;
use crate::boot::TICK;
use crate::error::{Error, Result};
use crate::journal::Journal;

/// How long a reader may take nothing, once the end has been asked for.
const STUCK: Duration = Duration::from_secs(2);

/// How long to wait for a reader that takes nothing.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FlushTimeout {
    Endless,
    /// Someone has asked for the end.
    Short,
}

/// Waits until the readers have taken all output. If a signal cuts that short, it gives that
/// ending.
pub fn flush(
    sinks: &Sinks,
    inbox: &mut Inbox<'_>,
    flush_timeout: FlushTimeout,
    journal: &Journal,
) -> Result<Option<Ending>> {
    let mut least_pending = usize::MAX;
    let mut last_progress = Instant::now();
    loop {
        let requests = inbox.take();
        let pending = sinks.stdout.pending() + sinks.stderr.pending();
        if pending == 0 {
            break;
        }
        if pending < least_pending {
            least_pending = pending;
            last_progress = Instant::now();
        } else if flush_timeout == FlushTimeout::Short && last_progress.elapsed() > STUCK {
            tell_of_loss(sinks, journal);
            break;
        }
        if let Some(signal) = requests.iter().find_map(|request| request.signal()) {
            return Ok(Some(Ending::Signaled(signal)));
        }
        if requests.contains(&ControlRequest::Stop) {
            stop_this_process();
        }
        inbox.wait(TICK);
    }
    for (name, sink) in [("stdout", &sinks.stdout), ("stderr", &sinks.stderr)] {
        if let Some(cause) = sink.failure() {
            return Err(Error::new("write to", name, cause));
        }
    }
    Ok(None)
}

/// If stderr is the one that is stuck, saying so would wait for it after all.
fn tell_of_loss(sinks: &Sinks, journal: &Journal) {
    if sinks.stderr.pending() == 0 && !is_same_file(sinks.stdout.fd(), sinks.stderr.fd()) {
        let lost = sinks.stdout.pending();
        journal.notice(format_args!(
            "up to {lost} bytes of stdout are dropped, since nothing reads them"
        ));
    }
}
