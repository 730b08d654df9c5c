//! Booting a guest for one job.

use super::boot_error::BootError;
use super::guest_failure::RunPhase;
use super::plan::BootPlan;
use super::vm::Vm;

pub fn start(plan: &BootPlan<'_>) -> Result<Vm, BootError> {
    let (files, rest_of_job) = plan.payload.for_cold(plan.spec, plan.machine.memory)?;
    let mut vm = plan.boot_kernel(files)?;
    if let Err(fault) = vm.await_hello() {
        return Err(plan.failed_boot(&mut vm, fault));
    }
    plan.journal.stage("boot");
    plan.check_init(&vm)?;
    if let Err(fault) = vm.upload(rest_of_job) {
        return Err(vm.explain(fault, RunPhase::Job).into());
    }
    plan.journal.stage("upload");
    Ok(vm)
}
