//! Building the files and protocol messages (frames) that several ways of starting a guest deliver
//! to it.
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

/// Returns the set-up steps, such as mounts, that an initramfs cannot carry. They are always sent
/// to the running init, after the files in `plan.job.initramfs_entries`.
pub fn rest_of_job(plan: &BootPlan<'_>) -> Vec<PayloadItem> {
    let mut items = plan.job.setup_items.clone();
    // Make the launcher's built-in init the kernel's modprobe helper. Until this link exists, the
    // kernel's requests for modules fail at once. The link comes last because a module request that
    // the init itself triggers during the set-up would deadlock.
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
