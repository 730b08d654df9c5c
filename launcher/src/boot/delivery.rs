//! Building the files and protocol messages (frames) that the launcher delivers to a new guest.
//! This code is shared by the different ways of starting a guest.
//!
//! The *boot payload* is what a guest boots with before it gets the program: the init and the first
//! kernel modules. The *job* is what a guest receives for one run: the program with its files,
//! arguments and mounts.

use sysinit::wire;

use super::plan::BootPlan;
use crate::error::{Context, Result};
use crate::linux::Driver;
use crate::payload::{PayloadItem, STOCK_INIT, frame_script, path_of};

/// Returns the initramfs files that every boot needs: the init, the first kernel modules, and a
/// script that tells the init to load those modules and `drivers`.
pub fn base_files(plan: &BootPlan<'_>, drivers: &[Driver]) -> Result<Vec<PayloadItem>> {
    let script = plan.base.script(plan.kernel, drivers)?;
    let mut files = [plan.base.files(), &script.files].concat();
    files.push(frame_script(path_of(wire::BOOT_SCRIPT), script.frames)?);
    Ok(files)
}

/// Returns the kernel drivers that this run's mounts and disks need. A guest that is booted for a
/// single run, rather than for a snapshot, loads no other optional drivers.
pub fn job_drivers(plan: &BootPlan<'_>) -> Vec<Driver> {
    let mut drivers = plan.job.drivers.clone();
    if plan.base.has_disks() {
        drivers.push(Driver::Block);
    }
    drivers
}

/// Returns the first messages for the guest's init. They set the guest's clock, announce the
/// protocol version, and seed the guest's random number generator.
pub fn greeting() -> Result<Vec<PayloadItem>> {
    Ok(vec![
        PayloadItem::Clock,
        PayloadItem::frame(wire::HostHello {
            version: wire::VERSION,
        }),
        PayloadItem::frame(wire::Seed {
            bytes: &random_bytes::<32>()?,
        }),
    ])
}

/// Returns the guest's set-up steps, such as mounts, that cannot be expressed as files in an
/// initramfs. The launcher sends these steps to the running init, once the guest has the program's
/// files (`plan.job.initramfs_entries`).
pub fn rest_of_job(plan: &BootPlan<'_>) -> Vec<PayloadItem> {
    let mut items = plan.job.setup_items.clone();
    // Link the path of the kernel's modprobe helper to the launcher's built-in init, which also
    // acts as modprobe. Create the link last: if the init's own set-up made the kernel request a
    // module through this helper, the guest would deadlock. Until the link exists, such a request
    // just fails at once.
    items.push(PayloadItem::link(path_of(wire::MODPROBE), STOCK_INIT));
    items
}

/// Returns `N` bytes from the host's random number generator.
pub fn random_bytes<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    rustix::rand::getrandom(&mut bytes[..], rustix::rand::GetRandomFlags::empty())
        .context("get", "random bytes")?;
    Ok(bytes)
}
