//! The cold start: booting a kernel from scratch for a single run, without a snapshot.
//!
//! The *job* is what a guest receives for one run: the program with its files, arguments and
//! mounts.

use super::boot_error::BootError;
use super::delivery::{base_files, greeting, job_drivers, rest_of_job};
use super::guest_failure::RunPhase;
use super::plan::BootPlan;
use super::vm::Vm;
use crate::inspect::BootMedium;
use crate::machine::Machine;
use crate::payload::{InitialRootFiles, total_size};

/// Boots a guest, and returns it once it has received the program with all its files and settings.
pub fn start(plan: &BootPlan<'_>) -> Result<Vm, BootError> {
    let mut files = base_files(plan, &job_drivers(plan))?;
    let mut uploaded = greeting()?;
    // Estimate the size of the program's files, to decide whether they fit into the initramfs. The
    // kernel unpacks an initramfs into a tmpfs that has only one inode for every two pages of
    // memory, so many small files can overflow it too. Therefore count at least one page for each
    // file.
    let job_bytes =
        total_size(&plan.job.initramfs_entries).max(plan.job.initramfs_entries.len() as u64 * 4096);
    if plan.spec.keep_initramfs || suits_initramfs(job_bytes, &plan.machine, plan.has_custom_init) {
        files.extend_from_slice(&plan.job.initramfs_entries);
    } else {
        uploaded.extend_from_slice(&plan.job.initramfs_entries);
    }
    uploaded.extend(rest_of_job(plan));

    let mut vm = plan.boot_kernel(InitialRootFiles(files))?;
    if let Err(failure) = vm.await_hello() {
        return Err(plan.failed_boot(&mut vm, failure));
    }
    plan.journal.stage("boot");
    plan.check_init(&vm)?;
    if let Err(failure) = vm.upload(uploaded) {
        return Err(vm.explain(failure, RunPhase::Job).into());
    }
    plan.journal.stage("upload");
    Ok(vm)
}

/// Returns whether the program's files should go into the initramfs, rather than being sent to the
/// guest's init after the boot. `job_bytes` is the total size of those files.
fn suits_initramfs(job_bytes: u64, machine: &Machine, has_custom_init: bool) -> bool {
    // Allow only an eighth of the guest's memory, because during unpacking the memory holds both
    // the initramfs archive and the extracted files.
    let is_small = job_bytes < (machine.memory << 20) / 8;
    // A user-supplied init (`-init`) may mount a file system that hides files of the initramfs, so
    // such an init gets the files after the boot instead.
    is_small && machine.boot_medium == BootMedium::Initramfs && !has_custom_init
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::arch::Arch;
    use crate::settings::Transport;

    #[test]
    fn only_a_small_job_of_the_stock_init_goes_into_the_initramfs() {
        let machine = Machine {
            memory: 512,
            ..Machine::for_test(Arch::Amd64, Transport::Pci)
        };
        assert!(suits_initramfs((64 << 20) - 1, &machine, false));
        assert!(!suits_initramfs(64 << 20, &machine, false));
        assert!(!suits_initramfs(1, &machine, true));
        assert!(!suits_initramfs(
            1,
            &Machine {
                boot_medium: BootMedium::Disk,
                ..machine
            },
            false
        ));
    }
}
