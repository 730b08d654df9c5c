//! Supervising programs, and restarting them.

use core::time::Duration;

use super::command::Command;
use super::service::ServiceState::{Inactive, Waiting};
use super::service::{Restart, Service};
use super::spawn::NOT_EXECUTED;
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
/// sent `KILL`. [`run_all`](Self::run_all) supervises several programs in the same way.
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
    on_event: &'a dyn Fn(Event<'_>),
    map_signal: &'a dyn Fn(i32) -> Option<i32>,
}

/// Something that has happened under a [`Supervisor`], for [`Supervisor::on_event`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event<'a> {
    /// A service's program has been started or restarted.
    Started {
        /// The service's name.
        name: &'a str,
        /// The program's process id.
        id: u32,
    },
    /// A service's program has exited.
    Exited {
        /// The service's name.
        name: &'a str,
        /// The program's status, before [`Service::success_codes`] is applied.
        status: Status,
    },
    /// A service's program has exited, and will be restarted after its delay.
    Restarting {
        /// The service's name.
        name: &'a str,
        /// The program's status.
        status: Status,
    },
    /// A child that is not a service, such as an orphan, has exited and has been reaped.
    Reaped {
        /// The child's process id.
        id: u32,
        /// The child's status.
        status: Status,
    },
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
            on_event: &|_| {},
            map_signal: &|number| (number != signal::PIPE).then_some(number),
        }
    }

    /// Sets how many times in total [`run`](Self::run) restarts a program that fails. A [`Service`]
    /// has a policy of its own.
    pub fn restarts(self, restarts: u32) -> Self {
        Self { restarts, ..self }
    }

    /// Sets the delay before a restart, for [`run`](Self::run). Signals that arrive during the
    /// delay are not forwarded, since no program is running.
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

    /// Sets a `callback` that is called with each [`Event`], for example to log it.
    pub fn on_event(self, callback: &'a dyn Fn(Event<'_>)) -> Self {
        Self {
            on_event: callback,
            ..self
        }
    }

    /// Passes each signal other than `CHLD` through `map`. The supervisor acts as if it had
    /// received the signal that `map` returns, and ignores the signal if `map` returns `None`. The
    /// default drops `PIPE` and keeps every other signal.
    pub fn map_signals(self, map: &'a dyn Fn(i32) -> Option<i32>) -> Self {
        Self {
            map_signal: map,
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
        let service = Service::new("", command)
            .restart(Restart::OnFailure)
            .max_restarts(self.restarts)
            .delay(self.delay);
        self.run_all(&mut [service.essential()])
    }

    /// Starts `services` in order, restarts each by its own policy, and returns once none is left.
    /// Signals go to every service that is running.
    ///
    /// The returned status is that of the first [essential](Service::essential) service to end. If
    /// no essential service ends, the result is the status of the first service that failed and was
    /// not restarted, or success if `TERM`, `INT` or `QUIT` has stopped the supervisor.
    ///
    /// ```no_run
    /// use sysinit::process::{Command, Restart, Service, Supervisor};
    /// use sysinit::signal::Signals;
    ///
    /// let signals = Signals::block()?;
    /// let (logger, server) = (Command::new("/bin/logger"), Command::new("/bin/server"));
    /// let status = Supervisor::new(&signals).run_all(&mut [
    ///     Service::new("logger", &logger).restart(Restart::Always),
    ///     Service::new("server", &server).essential(),
    /// ])?;
    /// # Ok::<(), sysinit::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If a program [cannot be started](Command::spawn), terminates the other services and then
    /// fails. But a failed restart of a service that is not essential counts as an exit with 127.
    /// Fails at once if waiting for a program or for signals fails, or if a program cannot be sent
    /// `KILL`.
    pub fn run_all(&self, services: &mut [Service<'_>]) -> Result<Status> {
        // Stop ignoring `CHLD`, in case this process inherited that setting. While `CHLD` is
        // ignored, the kernel discards the exit status of every child.
        sys::signal::stop_ignoring(signal::CHLD as u32);
        let mut supervision = SupervisorRun {
            supervisor: self,
            is_stopping: false,
            kill_time: None,
            result: None,
            first_failure: Status::SUCCESS,
        };
        supervision.run(services)
    }
}

/// The state of one call of [`Supervisor::run_all`].
struct SupervisorRun<'a> {
    supervisor: &'a Supervisor<'a>,
    /// Whether the supervisor is shutting down, and so starts and restarts no more programs.
    is_stopping: bool,
    /// When the programs that are still running are sent `KILL`.
    kill_time: Option<Duration>,
    /// The status of an essential service, or the error from starting a program.
    result: Option<Result<Status>>,
    /// The status of the first non-essential service that failed and was not restarted, or success.
    /// It is the overall result if `result` is `None`.
    first_failure: Status,
}

impl SupervisorRun<'_> {
    fn run(&mut self, services: &mut [Service<'_>]) -> Result<Status> {
        for service in &mut *services {
            service.restarts = 0;
            self.start(service);
        }
        loop {
            self.reap(services)?;
            if self.is_stopping {
                self.cancel_restarts(services);
            }
            if self.result.is_some() && self.kill_time.is_none() {
                self.forward(services, signal::TERM);
            }
            let is_inactive = |service: &Service<'_>| matches!(service.state, Inactive);
            if services.iter().all(is_inactive) {
                return self.result.unwrap_or(Ok(self.first_failure));
            }
            match self
                .supervisor
                .signals
                .wait_until(self.deadline(services))?
            {
                Some(signal::CHLD) => {}
                Some(number) => {
                    if let Some(number) = (self.supervisor.map_signal)(number) {
                        self.forward(services, number);
                    }
                }
                None => self.on_deadline(services)?,
            }
        }
    }

    fn start(&mut self, service: &mut Service<'_>) {
        if self.is_stopping {
            return;
        }
        let name = service.name();
        match service.start() {
            Ok(id) => (self.supervisor.on_event)(Event::Started { name, id }),
            Err(_) if service.restarts > 0 && !service.is_essential => {
                self.on_exit(service, Status::exited(NOT_EXECUTED));
            }
            Err(error) => self.stop_with(Err(error)),
        }
    }

    /// Reaps every child that has exited, without blocking.
    fn reap(&mut self, services: &mut [Service<'_>]) -> Result {
        loop {
            let reaped = match sys::try_wait(sys::ANY_CHILD) {
                Ok(Some(reaped)) => reaped,
                Err(errno) if services.iter().any(|service| service.id().is_some()) => {
                    return Err(errno).context("wait for", "a child");
                }
                Ok(None) | Err(_) => return Ok(()),
            };
            let (id, status) = (reaped.pid as u32, reaped.status);
            match services.iter_mut().find(|service| service.id() == Some(id)) {
                Some(service) => self.on_exit(service, status),
                None => (self.supervisor.on_event)(Event::Reaped { id, status }),
            }
        }
    }

    fn on_exit(&mut self, service: &mut Service<'_>, status: Status) {
        let name = service.name();
        (self.supervisor.on_event)(Event::Exited { name, status });
        let status = service.interpret(status);
        if self.is_stopping || !service.restarts_after(status) {
            return self.retire(service, status);
        }
        (self.supervisor.on_restart)(status);
        (self.supervisor.on_event)(Event::Restarting { name, status });
        service.restarts = service.restarts.saturating_add(1);
        let until = time::since_boot().saturating_add(service.delay);
        service.state = Waiting { until, status };
    }

    /// Records that `service` has ended with `status`, and will not be restarted.
    fn retire(&mut self, service: &mut Service<'_>, status: Status) {
        service.state = Inactive;
        if service.is_essential {
            self.stop_with(Ok(status));
        } else if self.first_failure.success() && !self.is_stopping {
            self.first_failure = status;
        }
    }

    fn stop_with(&mut self, result: Result<Status>) {
        self.is_stopping = true;
        self.result.get_or_insert(result);
    }

    fn cancel_restarts(&mut self, services: &mut [Service<'_>]) {
        for service in services {
            if let Waiting { status, .. } = service.state {
                self.retire(service, status);
            }
        }
    }

    fn forward(&mut self, services: &[Service<'_>], number: i32) {
        for service in services {
            // Ignore `EPERM`: a program that has switched to another user may not be ours to
            // signal, and must still be supervised.
            let _ = service.signal(number);
        }
        if matches!(number, signal::TERM | signal::INT | signal::QUIT) {
            self.is_stopping = true;
            self.first_failure = Status::SUCCESS;
        }
        if number == signal::TERM && self.kill_time.is_none() {
            self.kill_time = Some(time::since_boot().saturating_add(self.supervisor.grace));
        }
    }

    /// Returns the time of the next restart or `KILL`.
    fn deadline(&self, services: &[Service<'_>]) -> Option<Duration> {
        let restarts = services.iter().filter_map(|service| match service.state {
            Waiting { until, .. } => Some(until),
            _ => None,
        });
        self.kill_time.or_else(|| restarts.min())
    }

    fn on_deadline(&mut self, services: &mut [Service<'_>]) -> Result {
        if let Some(kill_time) = &mut self.kill_time {
            *kill_time = Duration::MAX;
            return services
                .iter()
                .try_for_each(|service| service.signal(signal::KILL));
        }
        for service in services {
            if matches!(service.state, Waiting { until, .. } if until <= time::since_boot()) {
                self.start(service);
            }
        }
        Ok(())
    }
}
