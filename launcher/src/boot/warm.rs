//! Starting a guest from a snapshot, or taking one that was restored ahead of time.

use super::boot_error::BootError;
use super::evidence;
use super::guest_failure::{GuestFailure, RunPhase};
use super::plan::BootPlan;
use super::snapshot::{self, Snapshot};
use super::standby::{PendingStandby, StandbyKey};
use super::vm::Vm;
use crate::error::Result;
use crate::machine::Machine;

/// A snapshot holds 9p devices in multiples of this, so that one serves nearly every job.
const SHARES: usize = 4;

/// A guest that holds its job, and with `-standby` the one that is to wait for the next run.
pub fn start(plan: &BootPlan<'_>) -> Result<(Vm, Option<PendingStandby>), BootError> {
    let machine = with_spare_exports(plan).map_err(BootError::of_snapshot)?;
    let snapshot = Snapshot::get(plan, &machine)?;
    plan.journal.stage("cache");
    let fit = StandbyKey::of(plan, &machine, &snapshot);
    let vm = match fit.as_ref().and_then(|fit| take(plan, fit, &snapshot)) {
        Some(vm) => vm,
        None => restore(plan, &machine, &snapshot)?,
    };
    plan.journal.stage("upload");
    Ok((
        vm,
        fit.and_then(|fit| PendingStandby::new(plan, fit, snapshot)),
    ))
}

/// Whatever goes wrong with a waiting guest, a restored one can still run the job.
fn take(plan: &BootPlan<'_>, fit: &StandbyKey, snapshot: &Snapshot) -> Option<Vm> {
    match fit.take(plan, snapshot)? {
        Ok(vm) => {
            plan.journal.detail("a guest was waiting");
            plan.journal.facts().warm = Some(true);
            plan.journal.facts().standby = true;
            Some(vm)
        }
        Err(error) => {
            plan.journal
                .detail(format_args!("a waiting guest has failed: {error}"));
            None
        }
    }
}

fn restore(plan: &BootPlan<'_>, machine: &Machine, snapshot: &Snapshot) -> Result<Vm, BootError> {
    let job = plan.payload.for_warm(plan.console, None)?;
    let console = snapshot.console(plan)?;
    let mut vm = match snapshot.restore(plan, machine, console) {
        Ok(vm) => vm,
        Err(error) => {
            snapshot.discard();
            return Err(BootError::of_snapshot(error));
        }
    };
    plan.journal.stage("restore");
    plan.journal.facts().warm = Some(true);
    plan.check_init(&vm)?;
    match vm.upload(job) {
        Ok(()) => Ok(vm),
        // The guest works, and the job is at fault.
        Err(fault @ (GuestFailure::InitFailed { .. } | GuestFailure::Host(_))) => {
            Err(vm.explain(fault, RunPhase::Job).into())
        }
        Err(fault) => {
            snapshot.discard();
            let error = evidence::keep(plan, &mut vm, |vm| vm.explain(fault, RunPhase::Job));
            Err(BootError::of_snapshot(error))
        }
    }
}

fn with_spare_exports(plan: &BootPlan<'_>) -> Result<Machine> {
    let mut machine = plan.machine.clone();
    if plan.payload.devices.has_9p() {
        let count = machine.exports.len().max(1).next_multiple_of(SHARES);
        machine
            .exports
            .resize(count, snapshot::spare_export(&plan.payload.inputs.cache)?);
    }
    Ok(machine)
}
