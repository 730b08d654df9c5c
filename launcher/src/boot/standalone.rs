//! Booting a guest whose program is its init.

use std::time::Duration;

use super::boot_error::BootError;
use super::guest_failure::GuestFailure;
use super::plan::BootPlan;
use super::vm::Vm;

/// The guest is returned at its first sign of life. The relay reads what it says.
pub fn start(plan: &BootPlan<'_>) -> Result<Vm, BootError> {
    let mut vm = plan.boot_kernel(plan.payload.for_standalone()?)?;
    match await_first_word(&mut vm) {
        Ok(()) => Ok(vm),
        Err(fault) => Err(plan.failed_boot(&mut vm, fault)),
    }
}

fn await_first_word(vm: &mut Vm) -> Result<(), GuestFailure> {
    loop {
        let has_ended = vm.qemu.wait(Duration::from_millis(5)).is_some();
        // The stock init writes to console 0 before it hands over, so nothing has run without that.
        if vm
            .consoles
            .as_ref()
            .is_some_and(|consoles| consoles.has_output())
        {
            return Ok(());
        }
        if has_ended {
            return Err(GuestFailure::Stopped);
        }
        vm.check_liveness()?;
    }
}
