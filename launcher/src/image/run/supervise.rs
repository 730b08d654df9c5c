//! Supervises the emulator: relays its output and input, and enforces its deadline.

use std::io::{self, IsTerminal};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, ExitStatus, Stdio};
use std::time::Instant;

use rustix::process::{Pid, Signal};

use super::emulator::PipedEmulator;
use super::handler::{IoAction, IoHandler};
use super::stderr_scanner::QemuStderrScanner;
use super::terminal::SavedStdin;
use super::verdict::EmulatorEnding;
use crate::error::{Context as _, Error, ErrorKind, Result};
use crate::host::CleanupGuard;
use crate::image::context::ImageContext;
use crate::image::print::write_fully;

/// Runs `command` until it exits, `serial` asks for a shutdown, or the timeout expires.
pub fn run(
    mut command: Command,
    context: &ImageContext,
    serial: &mut dyn IoHandler,
) -> Result<EmulatorEnding> {
    let _saved_stdin = connect_stdin(&mut command, context);
    // `runner.command` may be a script, and killing only the script would leave its QEMU running.
    // Put the script in a process group of its own, so that both can be killed together.
    let needs_group =
        context.settings.run_command.is_some() && (context.is_test || context.has_serial_handlers);
    if needs_group {
        command.process_group(0);
    }
    let mut emulator = PipedEmulator::start(command)?;
    let _group = needs_group.then(|| ProcessGroupGuard::led_by(emulator.pid()));
    let ending = relay_until_end(&mut emulator, context, serial);
    emulator.stop();
    ending
}

/// Chooses the emulator's stdin. If the emulator inherits this process's stdin, returns a guard
/// that restores stdin's flags and terminal modes when it is dropped.
fn connect_stdin(command: &mut Command, context: &ImageContext) -> Option<SavedStdin> {
    if context.has_serial_handlers {
        command.stdin(Stdio::piped());
        None
    } else if context.is_test && io::stdin().is_terminal() {
        // Do not give a test the terminal. Tests run in parallel, so they would compete for it, and
        // QEMU would intercept the Ctrl-C that is meant for cargo.
        command.stdin(Stdio::null());
        None
    } else {
        Some(SavedStdin::save())
    }
}

fn relay_until_end(
    emulator: &mut PipedEmulator,
    context: &ImageContext,
    serial: &mut dyn IoHandler,
) -> Result<EmulatorEnding> {
    let deadline = context.timeout().map(|limit| Instant::now() + limit);
    let mut stderr_scanner = QemuStderrScanner::default();
    loop {
        let polled = emulator.poll();
        if !polled.stdout.is_empty() {
            if !context.has_serial_handlers {
                write_fully(io::stdout(), &polled.stdout).context("write", "the guest's output")?;
            }
            match serial.on_output(&polled.stdout) {
                IoAction::Continue => {}
                IoAction::SendInput(input) => emulator.send(&input),
                IoAction::Shutdown => return Ok(EmulatorEnding::Stopped),
            }
        }
        if !polled.stderr.is_empty() {
            serial.on_stderr(&polled.stderr);
            let _ = write_fully(io::stderr(), &polled.stderr);
            stderr_scanner.add(&polled.stderr);
        }
        if stderr_scanner.kvm_has_stopped() {
            let remedy = match context.accelerator {
                Some(_) => "emulate, with `--accel tcg`",
                None => "set `runner.qemu.kvm` to false, or CARGO_IMAGE_RUNNER_KVM=0",
            };
            return Err(failure(emulator, "KVM has stopped the guest").with_remedy(remedy));
        }
        let is_drained = polled.stdout.is_empty() && polled.stderr.is_empty();
        let is_late = deadline.is_some_and(|time| Instant::now() > time)
            || context.test_deadline.has_expired();
        match polled.status {
            Some(status) if is_drained || is_late => {
                return judge(emulator, status, &stderr_scanner);
            }
            None if is_late => return Ok(EmulatorEnding::TimedOut),
            _ => {}
        }
    }
}

/// Interprets the emulator's exit status. A guest can also make QEMU exit with 1, so only an error
/// message on stderr identifies a failure of QEMU itself.
fn judge(
    emulator: &PipedEmulator,
    status: ExitStatus,
    stderr_scanner: &QemuStderrScanner,
) -> Result<EmulatorEnding> {
    match status.code() {
        Some(1) if stderr_scanner.has_error() => {
            Err(failure(emulator, "it failed with the message above"))
        }
        Some(code) => Ok(EmulatorEnding::Exited(code as u8)),
        None => Ok(EmulatorEnding::Signaled(
            status.signal().unwrap_or_default(),
        )),
    }
}

fn failure(emulator: &PipedEmulator, cause: &str) -> Error {
    Error::new("run", &emulator.name, cause).with_kind(ErrorKind::Guest)
}

/// A guard that kills a process group when the guard is dropped, or when image-runner itself is
/// killed.
struct ProcessGroupGuard {
    leader: Pid,
    _guard: Option<CleanupGuard>,
}

impl ProcessGroupGuard {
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

impl Drop for ProcessGroupGuard {
    fn drop(&mut self) {
        let _ = rustix::process::kill_process_group(self.leader, Signal::KILL);
    }
}
