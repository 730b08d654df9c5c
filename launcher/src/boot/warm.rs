//! The warm start: restoring a guest from a snapshot, or taking over a *standby guest*, which a
//! background daemon has already restored for `-standby`.
//!
//! The *job* is what a guest receives for one run: the program with its files, arguments and
//! mounts.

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

/// The number of 9p devices in a snapshot is rounded up to a multiple of this value. As a result,
/// runs that share different numbers of directories can nearly always use the same snapshot.
const EXPORT_GRANULARITY: usize = 4;

/// Returns a restored guest that has received the program with its files. With `-standby`, also
/// returns the description of a spare guest to prepare for the next run.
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

/// Restores `snapshot`, and sends the guest the program with its files. A snapshot that turns out
/// not to work is removed from the cache.
fn restore(plan: &BootPlan<'_>, machine: &Machine, snapshot: &Snapshot) -> Result<Vm, BootError> {
    let job = warm_job::items(plan, plan.job.initramfs_entries.clone())?;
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
        // The snapshot works, and the error comes from this run's own files or settings. So keep
        // the snapshot, and do not retry: booting from scratch would fail in the same way.
        Err(failure @ (GuestFailure::InitFailed { .. } | GuestFailure::Host(_))) => {
            Err(vm.explain(failure, RunPhase::Job).into())
        }
        Err(failure) => {
            snapshot.discard();
            let error = evidence::keep(plan, &mut vm, |vm| vm.explain(failure, RunPhase::Job));
            Err(BootError::of_snapshot(error))
        }
    }
}

/// Returns a copy of `plan.machine` with unused 9p devices added, so that it has as many as the
/// snapshot has.
fn with_spare_exports(plan: &BootPlan<'_>) -> Result<Machine> {
    let mut machine = plan.machine.clone();
    if plan.has_9p {
        let count = snapshot_export_count(&machine);
        machine
            .exports
            .resize(count, snapshot::spare_export(plan.cache)?);
    }
    Ok(machine)
}

/// Returns how many 9p exports the snapshot for `machine` has. This is the number of exports that
/// the run needs, rounded up to a multiple of [`EXPORT_GRANULARITY`], but limited by the machine's
/// free device slots. The additional exports are unused spares.
///
/// If the machine's number of slots is unknown, the spare exports may not fit. QEMU then refuses to
/// start the guest for the snapshot, and the run falls back to booting without a snapshot and
/// without spare exports.
fn snapshot_export_count(machine: &Machine) -> usize {
    let needed = machine.exports.len();
    let spare = needed.max(1).next_multiple_of(EXPORT_GRANULARITY) - needed;
    needed + spare.min(machine.free_slots().unwrap_or(spare))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::arch::Arch;
    use crate::payload::NinePExport;
    use crate::settings::Transport;

    fn count(arch: Arch, transport: Transport, shares: usize, disks: usize) -> usize {
        snapshot_export_count(&Machine {
            exports: vec![NinePExport::read_only("/a"); shares],
            disks: vec![None; disks],
            ..Machine::for_test(arch, transport)
        })
    }

    #[test]
    fn jobs_with_similar_numbers_of_shares_use_one_snapshot() {
        let counts = [0, 1, 4, 5, 8].map(|shares| count(Arch::Amd64, Transport::Pci, shares, 0));
        assert_eq!(counts, [4, 4, 4, 8, 8]);
    }

    #[test]
    fn spare_exports_never_exceed_the_machines_slots() {
        assert_eq!(count(Arch::Amd64, Transport::Pci, 29, 0), 29);
        assert_eq!(count(Arch::Riscv64, Transport::Mmio, 5, 0), 7);
        assert_eq!(count(Arch::Riscv64, Transport::Mmio, 0, 7), 0);
    }
}
