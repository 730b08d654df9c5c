//! Supervising the emulator: its output, its input and its deadline.

use std::io::{self, IsTerminal};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, ExitStatus, Stdio};
use std::time::Instant;

use rustix::process::{Pid, Signal};

use super::complaints::Complaints;
use super::emulator::Emulator;
use super::handler::{IoAction, IoHandler};
use super::terminal::Loan;
use super::verdict::Ending;
use crate::error::{Context as _, Error, ErrorKind, Result};
use crate::host::CleanupGuard;
use crate::image::context::Context;
use crate::image::print::write_fully;

/// Runs `command` until it ends, `serial` asks for an end, or the time is up.
pub fn run(mut command: Command, context: &Context, serial: &mut dyn IoHandler) -> Result<Ending> {
    let _loan = connect_stdin(&mut command, context);
    // The user's command may be a script, whose QEMU would outlive it.
    let needs_group =
        context.settings.run_command.is_some() && (context.is_test || context.handled);
    if needs_group {
        command.process_group(0);
    }
    let mut emulator = Emulator::start(command)?;
    let _group = needs_group.then(|| ProcessGroup::led_by(emulator.pid()));
    let ending = follow(&mut emulator, context, serial);
    emulator.stop();
    ending
}

/// Gives the loan of the runner's own stdin, if that is what the emulator gets.
fn connect_stdin(command: &mut Command, context: &Context) -> Option<Loan> {
    if context.handled {
        command.stdin(Stdio::piped());
        None
    } else if context.is_test && io::stdin().is_terminal() {
        // Tests run side by side, and must neither fight over the terminal nor keep Ctrl-C from
        // cargo.
        command.stdin(Stdio::null());
        None
    } else {
        Some(Loan::of_stdin())
    }
}

fn follow(
    emulator: &mut Emulator,
    context: &Context,
    serial: &mut dyn IoHandler,
) -> Result<Ending> {
    let deadline = context.timeout().map(|limit| Instant::now() + limit);
    let mut complaints = Complaints::default();
    loop {
        let step = emulator.step();
        if !step.stdout.is_empty() {
            if !context.handled {
                write_fully(io::stdout(), &step.stdout).context("write", "the guest's output")?;
            }
            match serial.on_output(&step.stdout) {
                IoAction::Continue => {}
                IoAction::SendInput(input) => emulator.send(&input),
                IoAction::Shutdown => return Ok(Ending::Stopped),
            }
        }
        if !step.stderr.is_empty() {
            serial.on_stderr(&step.stderr);
            let _ = write_fully(io::stderr(), &step.stderr);
            complaints.add(&step.stderr);
        }
        if complaints.kvm_has_stopped() {
            let remedy = match context.accelerator {
                Some(_) => "emulate, with `--accel tcg`",
                None => "set `runner.qemu.kvm` to false, or CARGO_IMAGE_RUNNER_KVM=0",
            };
            return Err(failure(emulator, "KVM has stopped the guest").with_remedy(remedy));
        }
        let is_drained = step.stdout.is_empty() && step.stderr.is_empty();
        let is_late = deadline.is_some_and(|time| Instant::now() > time) || context.alarm.is_due();
        match step.status {
            Some(status) if is_drained || is_late => return judge(emulator, status, &complaints),
            None if is_late => return Ok(Ending::TimedOut),
            _ => {}
        }
    }
}

/// A guest can end QEMU with status 1 too, so QEMU's own failure is told by its complaint.
fn judge(emulator: &Emulator, status: ExitStatus, complaints: &Complaints) -> Result<Ending> {
    match status.code() {
        Some(1) if complaints.has_error() => {
            Err(failure(emulator, "it failed with the message above"))
        }
        Some(code) => Ok(Ending::Exited(code as u8)),
        None => Ok(Ending::Signaled(status.signal().unwrap_or_default())),
    }
}

fn failure(emulator: &Emulator, cause: &str) -> Error {
    Error::new("run", &emulator.name, cause).with_kind(ErrorKind::Guest)
}

/// Processes that are killed when this value is dropped, or when the runner itself is killed.
struct ProcessGroup {
    leader: Pid,
    _guard: Option<CleanupGuard>,
}

impl ProcessGroup {
    fn led_by(leader: Pid) -> Self {
        let group = format!("-{}", leader.as_raw_nonzero());
        let guard =
            CleanupGuard::start(r#"kill -s KILL -- "$1""#, &[group.as_ref()], Stdio::null());
        Self {
            leader,
            _guard: guard.ok(),
        }
    }
}

impl Drop for ProcessGroup {
    fn drop(&mut self) {
        let _ = rustix::process::kill_process_group(self.leader, Signal::KILL);
    }
}
