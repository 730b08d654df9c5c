//! One supervised program, with its restart policy.

use core::time::Duration;

use super::child::Child;
use super::command::Command;
use crate::linux::error::Result;
use crate::linux::signal;
use crate::linux::status::Status;

/// When a [`Service`] is started again after its program has exited.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Restart {
    /// The program runs once. This is the default.
    Never,
    /// The program is restarted unless it succeeded, or was killed by `INT`, as Ctrl-C does.
    OnFailure,
    /// The program is restarted whatever its status.
    Always,
}

/// A named program with a restart policy, for [`Supervisor::run_all`](super::Supervisor::run_all).
#[must_use = "a service does nothing until it is given to a `Supervisor`"]
pub struct Service<'a> {
    name: &'a str,
    command: &'a Command<'a>,
    restart: Restart,
    max_restarts: Option<u32>,
    success_codes: &'a [u8],
    signals_group: bool,
    pub(super) delay: Duration,
    pub(super) is_essential: bool,
    pub(super) state: ServiceState,
    /// How often the program has been restarted.
    pub(super) restarts: u32,
}

/// What a service is doing at present.
pub(super) enum ServiceState {
    /// The service has not been started, or will not be restarted.
    Inactive,
    Running(Child),
    /// The program has exited with `status`, and is restarted at the time `until`.
    Waiting {
        until: Duration,
        status: Status,
    },
}

impl<'a> Service<'a> {
    /// Creates a service that runs `command` once. [Events](super::Event) refer to it as `name`.
    pub fn new(name: &'a str, command: &'a Command<'a>) -> Self {
        Self {
            name,
            command,
            restart: Restart::Never,
            max_restarts: None,
            success_codes: &[],
            signals_group: false,
            delay: Duration::from_secs(1),
            is_essential: false,
            state: ServiceState::Inactive,
            restarts: 0,
        }
    }

    /// Sets when the program is restarted.
    pub fn restart(mut self, restart: Restart) -> Self {
        self.restart = restart;
        self
    }

    /// Limits the total number of restarts. By default there is no limit.
    pub fn max_restarts(mut self, count: u32) -> Self {
        self.max_restarts = Some(count);
        self
    }

    /// Sets the delay before a restart. The default is 1 s.
    pub fn delay(mut self, delay: Duration) -> Self {
        self.delay = delay;
        self
    }

    /// Makes the other services depend on this one. Once its program has exited and will not be
    /// restarted, the supervisor terminates the other services and returns the program's status.
    pub fn essential(mut self) -> Self {
        self.is_essential = true;
        self
    }

    /// Treats a status whose [code](Status::code) is one of `codes` as [`Status::SUCCESS`]. For
    /// example, a program that `TERM` has killed has the code 143.
    pub fn success_codes(mut self, codes: &'a [u8]) -> Self {
        self.success_codes = codes;
        self
    }

    /// Sends signals to the program's whole process group. This has an effect only if the command
    /// starts a [group](Command::new_process_group) or a session.
    pub fn signal_group(mut self) -> Self {
        self.signals_group = true;
        self
    }

    pub(super) fn name(&self) -> &'a str {
        self.name
    }

    /// Starts the program, and returns its process id.
    pub(super) fn start(&mut self) -> Result<u32> {
        self.state = ServiceState::Inactive;
        let child = self.command.spawn()?;
        let id = child.id();
        self.state = ServiceState::Running(child);
        Ok(id)
    }

    /// Returns the process id of the program, if it is running.
    pub(super) fn id(&self) -> Option<u32> {
        match &self.state {
            ServiceState::Running(child) => Some(child.id()),
            _ => None,
        }
    }

    /// Sends the signal `number` to the program, if it is running.
    pub(super) fn signal(&self, number: i32) -> Result {
        match &self.state {
            ServiceState::Running(child) if self.signals_group => {
                child.signal_group(number).or_else(|_| child.signal(number))
            }
            ServiceState::Running(child) => child.signal(number),
            _ => Ok(()),
        }
    }

    /// Returns success in place of a `status` that has one of the service's success codes.
    pub(super) fn interpret(&self, status: Status) -> Status {
        if self.success_codes.iter().any(|&code| code == status.code()) {
            return Status::SUCCESS;
        }
        status
    }

    /// Returns whether the policy restarts a program that has exited with `status`.
    pub(super) fn restarts_after(&self, status: Status) -> bool {
        let is_wanted = match self.restart {
            Restart::Never => false,
            Restart::OnFailure => !status.success() && status.signal() != Some(signal::INT),
            Restart::Always => true,
        };
        is_wanted && self.max_restarts != Some(self.restarts)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_policy_restarts_after_its_own_statuses() {
        let command = Command::new("/main");
        let statuses = [
            Status::SUCCESS,
            Status::exited(1),
            Status::signaled(signal::SEGV),
            Status::signaled(signal::INT),
            Status::signaled(signal::TERM),
        ];
        for (restart, expected) in [
            (Restart::Never, [false; 5]),
            (Restart::OnFailure, [false, true, true, false, false]),
            (Restart::Always, [true; 5]),
        ] {
            let service = Service::new("main", &command).restart(restart);
            let service = service.success_codes(&[143]);
            let restarts = statuses.map(|status| service.restarts_after(service.interpret(status)));
            assert_eq!(restarts, expected, "{restart:?}");
            assert!(!service.max_restarts(0).restarts_after(Status::exited(1)));
        }
    }
}
