//! Starting a guest from a snapshot, or taking one that was restored ahead of time.

use super::boot_error::BootError;
use super::evidence;
use super::guest_failure::{GuestFailure, RunPhase};
use super::plan::BootPlan;
use super::snapshot::{self, Snapshot};
use super::standby::{self, PendingStandby, StandbyKey};
use super::vm::Vm;
use super::warm_job;
use crate::error::Result;
use crate::machine::Machine;

/// A snapshot holds 9p devices in multiples of this, so that one serves nearly every job.
const SHARES: usize = 4;

/// A guest that holds its job, and with `-standby` the one that is to wait for the next run.
pub fn start(plan: &BootPlan<'_>) -> Result<(Vm, Option<PendingStandby>), BootError> {
    let machine = with_spare_exports(plan).map_err(BootError::of_snapshot)?;
    let snapshot = Snapshot::get(plan, &machine)?;
    plan.journal.stage("cache");
    let key = StandbyKey::of(plan, &machine, &snapshot);
    let vm = match key
        .as_ref()
        .and_then(|key| standby::take(plan, key, &snapshot))
    {
        Some(vm) => vm,
        None => restore(plan, &machine, &snapshot)?,
    };
    plan.journal.stage("upload");
    Ok((
        vm,
        key.and_then(|key| PendingStandby::new(plan, key, snapshot)),
    ))
}

fn restore(plan: &BootPlan<'_>, machine: &Machine, snapshot: &Snapshot) -> Result<Vm, BootError> {
    let job = warm_job::items(plan, plan.job.plain.clone())?;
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
    if plan.has_9p {
        let count = machine.exports.len().max(1).next_multiple_of(SHARES);
        machine
            .exports
            .resize(count, snapshot::spare_export(plan.cache)?);
    }
    Ok(machine)
}
