//! Supervising one program, and restarting it when it fails.

use core::time::Duration;

use super::child::Child;
use super::command::Command;
use crate::linux::error::{Context, Result};
use crate::linux::signal::{self, Signals};
use crate::linux::status::Status;
use crate::linux::{sys, time};

/// Runs a program as a container's init does, and restarts the program when it fails.
///
/// The supervisor reaps every child that exits. It forwards all [`Signals`] to the program except
/// `CHLD` and `PIPE`, which concern the supervisor itself. The program is not restarted after the
/// supervisor has received `TERM`, `INT` or `QUIT`, nor after `INT` has killed the program, as
/// Ctrl-C does. If the program is still running one [grace period](Self::grace) after `TERM`, it is
/// sent `KILL`.
///
/// ```no_run
/// use sysinit::process::{Command, Supervisor};
/// use sysinit::signal::Signals;
///
/// let signals = Signals::block()?;
/// let status = Supervisor::new(&signals).restarts(3).run(&Command::new("/main"))?;
/// # Ok::<(), sysinit::Error>(())
/// ```
#[must_use = "nothing runs until `run` is called"]
#[derive(Clone, Copy)]
pub struct Supervisor<'a> {
    signals: &'a Signals,
    restarts: u32,
    delay: Duration,
    grace: Duration,
    on_restart: &'a dyn Fn(Status),
}

/// The status of one run of the supervised program, and whether a signal asked the supervisor to
/// stop meanwhile.
struct RunResult {
    status: Status,
    stop_requested: bool,
}

impl<'a> Supervisor<'a> {
    /// Creates a supervisor that reads from `signals`, including signals that are already pending.
    /// The defaults are no restarts, a restart delay of 1 s and a grace period of 5 s.
    pub fn new(signals: &'a Signals) -> Self {
        Self {
            signals,
            restarts: 0,
            delay: Duration::from_secs(1),
            grace: Duration::from_secs(5),
            on_restart: &|_| {},
        }
    }

    /// Sets the maximum total number of restarts of a program that fails.
    pub fn restarts(self, restarts: u32) -> Self {
        Self { restarts, ..self }
    }

    /// Sets the delay before a restart. Signals that arrive during the delay are not forwarded,
    /// since no program is running.
    pub fn delay(self, delay: Duration) -> Self {
        Self { delay, ..self }
    }

    /// Sets the grace period: how long the program has to exit after `TERM`, before it is sent
    /// `KILL`.
    pub fn grace(self, grace: Duration) -> Self {
        Self { grace, ..self }
    }

    /// Sets a `callback` that is called before each restart, with the status of the run that
    /// failed.
    pub fn on_restart(self, callback: &'a dyn Fn(Status)) -> Self {
        Self {
            on_restart: callback,
            ..self
        }
    }

    /// Runs `command`, restarts it as configured, and returns the status of its last run.
    ///
    /// # Errors
    ///
    /// Fails at once, without a restart, if the program [cannot be started](Command::spawn). Also
    /// fails if waiting for the program or for signals fails, or if the program cannot be sent
    /// `KILL`.
    pub fn run(&self, command: &Command<'_>) -> Result<Status> {
        let mut restarts_left = self.restarts;
        loop {
            let run = self.supervise_until_exit(&command.spawn()?)?;
            let was_interrupted = run.status.signal() == Some(signal::INT);
            let has_failed = !run.status.success() && !run.stop_requested && !was_interrupted;
            if !has_failed || restarts_left == 0 {
                return Ok(run.status);
            }
            (self.on_restart)(run.status);
            if self.is_stopped_during_delay()? {
                return Ok(run.status);
            }
            restarts_left -= 1;
        }
    }

    fn supervise_until_exit(&self, child: &Child) -> Result<RunResult> {
        let mut stop_requested = false;
        let mut kill_time = None;
        loop {
            if let Some(status) = child.reap_exited().context("wait for", "a child")? {
                return Ok(RunResult {
                    status,
                    stop_requested,
                });
            }
            match self.signals.wait_until(kill_time)? {
                Some(signal::CHLD | signal::PIPE) => {}
                Some(number) => {
                    // Ignore `EPERM`: a program that has switched to another user may not be ours
                    // to signal, and must still be supervised.
                    let _ = child.signal(number);
                    stop_requested |= is_stop_request(number);
                    if number == signal::TERM {
                        kill_time.get_or_insert(time::since_boot().saturating_add(self.grace));
                    }
                }
                None => {
                    child.signal(signal::KILL)?;
                    kill_time = None;
                }
            }
        }
    }

    fn is_stopped_during_delay(&self) -> Result<bool> {
        let end = time::since_boot().saturating_add(self.delay);
        while let Some(number) = self.signals.wait_until(Some(end))? {
            if is_stop_request(number) {
                return Ok(true);
            }
            while let Ok(Some(_orphan)) = sys::try_wait(sys::ANY_CHILD) {}
        }
        Ok(false)
    }
}

fn is_stop_request(number: i32) -> bool {
    matches!(number, signal::TERM | signal::INT | signal::QUIT)
}
