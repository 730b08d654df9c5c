//! The relay from beginning to end, by whichever protocol the guest speaks.

use std::time::Duration;

use super::context::{Descriptors, RelayContext};
use super::control::Inbox;
use super::ending::{Ending, Finished};
use super::flush::{FlushTimeout, flush};
use super::signals::ForwardedSignals;
use super::streams::Streams;
use super::terminal::Keys;
use super::{framed, standalone};
use crate::boot::{ProtocolVersion, RunPhase, StandaloneConsoles, Vm};
use crate::cancel;
use crate::error::{Context as _, Error, Result};

/// Starts the program in `vm` and relays it to its end. The guest is then stopped.
pub fn relay(context: &RelayContext<'_>, vm: &mut Vm, stdio: Descriptors) -> Result<Finished> {
    cancel::check()?;
    let mut inbox = Inbox::new(context.control);
    if context.program.forward_signals {
        let has_job_control = vm.protocol == ProtocolVersion::V2;
        let signals = ForwardedSignals::listen(has_job_control);
        inbox.signals = Some(signals.context("listen for", "signals")?);
    }
    match vm.consoles.take() {
        Some(consoles) => over_consoles(context, vm, consoles, stdio, &mut inbox),
        None => over_channel(context, vm, stdio, &mut inbox),
    }
}

fn over_channel(
    context: &RelayContext<'_>,
    vm: &mut Vm,
    stdio: Descriptors,
    inbox: &mut Inbox<'_>,
) -> Result<Finished> {
    let keys = if context.program.shell {
        Keys::AllToGuest
    } else {
        Keys::SignalsStay
    };
    let mut streams = Streams::new(stdio, &inbox.waker(), keys, vm.protocol);
    let mut relay = framed::Relay::new(context, &vm.machine);
    let ended = relay
        .run(vm, &mut streams, inbox)
        .map_err(|fault| vm.explain(fault, RunPhase::Job));
    context.journal.facts().has_forwarded_stdin = streams.has_forwarded_stdin;
    let closed = if ended.is_ok() {
        close_disks(vm)
    } else {
        Ok(())
    };
    vm.stop();

    // A program that outlived a signal and exited is owed all of its output.
    let flush_timeout = match ended {
        Ok(Ending::Exited(_)) => FlushTimeout::Endless,
        _ => relay.flush_timeout,
    };
    let interruption = flush(&streams.sinks, inbox, flush_timeout, context.journal);
    closed?;
    let ending = ended?;
    Ok(Finished {
        ending: interruption?.unwrap_or(ending),
        core: relay.core.filter(|core| core.is_file()),
    })
}

fn over_consoles(
    context: &RelayContext<'_>,
    vm: &mut Vm,
    consoles: StandaloneConsoles,
    stdio: Descriptors,
    inbox: &mut Inbox<'_>,
) -> Result<Finished> {
    let mut relay = standalone::Relay::new(context, &vm.machine, consoles, stdio, &inbox.waker());
    let ended = relay
        .run(vm, inbox)
        .map_err(|fault| vm.explain(fault, relay.phase()));
    vm.stop();
    let ending = match flush(&relay.sinks, inbox, relay.flush_timeout, context.journal)? {
        Some(interruption) => interruption,
        None => ended?,
    };
    Ok(Finished { ending, core: None })
}

/// QEMU holds an image's tables in memory until it quits in order.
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
            let error = Error::new("flush", disk.path.display(), "QEMU did not quit in order");
            Err(error.quoting(&vm.qemu.stderr().text()))
        }
    }
}
