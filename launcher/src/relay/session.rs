//! The entry point of the relay stage, which picks the protocol that the guest's init speaks.

use std::time::Duration;

use super::context::{HostStdio, RelayContext};
use super::control::ControlReceiver;
use super::ending::{Ending, FinishedProgram};
use super::flush::{FlushTimeout, flush};
use super::framed::FramedRelay;
use super::signals::ForwardedSignals;
use super::standalone::StandaloneRelay;
use super::streams::StdioRelay;
use super::terminal::SignalKeyMode;
use crate::boot::{ProtocolVersion, RunPhase, StandaloneConsoles, Vm};
use crate::cancel;
use crate::error::{Context as _, Error, Result};

/// Starts the program in `vm`, and relays its streams, signals and output files until it ends. The
/// guest is stopped when this function returns.
pub fn relay(context: &RelayContext<'_>, vm: &mut Vm, stdio: HostStdio) -> Result<FinishedProgram> {
    cancel::check()?;
    let mut control = ControlReceiver::new(context.control);
    if context.program.forward_signals {
        let has_job_control = vm.protocol == ProtocolVersion::V2;
        let signals = ForwardedSignals::listen(has_job_control);
        control.signals = Some(signals.context("listen for", "signals")?);
    }
    match vm.consoles.take() {
        Some(consoles) => over_consoles(context, vm, consoles, stdio, &mut control),
        None => over_channel(context, vm, stdio, &mut control),
    }
}

/// Runs the program in a guest whose init speaks the launcher's binary protocol, which is the usual
/// case.
fn over_channel(
    context: &RelayContext<'_>,
    vm: &mut Vm,
    stdio: HostStdio,
    control: &mut ControlReceiver<'_>,
) -> Result<FinishedProgram> {
    let keys = if context.program.shell {
        SignalKeyMode::PassToGuest
    } else {
        SignalKeyMode::SignalLauncher
    };
    let mut streams = StdioRelay::new(stdio, &control.waker(), keys, vm.protocol);
    let mut relay = FramedRelay::new(context, &vm.machine);
    let ended = relay
        .run(vm, &mut streams, control)
        .map_err(|failure| vm.explain(failure, RunPhase::Job));
    context.journal.facts().has_forwarded_stdin = streams.has_forwarded_stdin;
    let closed = if ended.is_ok() {
        close_disks(vm)
    } else {
        Ok(())
    };
    vm.stop();

    // Choose how long to wait for the remaining output to be written. After a normal exit, wait
    // without a limit, even if the program had received a signal and survived it.
    let flush_timeout = match ended {
        Ok(Ending::Exited(_)) => FlushTimeout::Endless,
        _ => relay.flush_timeout,
    };
    let interruption = flush(&streams.writers, control, flush_timeout, context.journal);
    closed?;
    let ending = ended?;
    Ok(FinishedProgram {
        ending: interruption?.unwrap_or(ending),
        core: relay.core.filter(|core| core.is_file()),
    })
}

/// Runs a program that is itself the guest's init (`-standalone`). Its streams and exit status
/// arrive as plain text on the guest's consoles.
fn over_consoles(
    context: &RelayContext<'_>,
    vm: &mut Vm,
    consoles: StandaloneConsoles,
    stdio: HostStdio,
    control: &mut ControlReceiver<'_>,
) -> Result<FinishedProgram> {
    let mut relay = StandaloneRelay::new(context, &vm.machine, consoles, stdio, &control.waker());
    let ended = relay
        .run(vm, control)
        .map_err(|failure| vm.explain(failure, relay.phase()));
    vm.stop();
    let ending = match flush(
        &relay.writers,
        control,
        relay.flush_timeout,
        context.journal,
    )? {
        Some(interruption) => interruption,
        None => ended?,
    };
    Ok(FinishedProgram { ending, core: None })
}

/// Asks QEMU to quit if a disk is writable, and waits for it. QEMU keeps a disk image's metadata in
/// memory, and writes it out only on a clean exit.
fn close_disks(vm: &mut Vm) -> Result<()> {
    let Some(disk) = vm.machine.images().find(|disk| disk.is_writable()) else {
        return Ok(());
    };
    vm.qmp.send("quit", serde_json::json!({}), None);
    match vm
        .qemu
        .wait(vm.watchdog.deadline.unwrap_or(Duration::from_secs(600)))
    {
        Some(status) if status.success() => Ok(()),
        _ => {
            let error = Error::new("flush", disk.path.display(), "QEMU did not exit cleanly");
            Err(error.quoting(&vm.qemu.stderr().text()))
        }
    }
}
