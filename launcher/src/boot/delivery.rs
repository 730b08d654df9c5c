//! The files and frames that more than one start mode delivers to the guest.

use sysinit::wire;

use super::plan::BootPlan;
use crate::error::{Context, Result};
use crate::linux::Driver;
use crate::payload::{Item, STOCK_INIT, frame_script, path_of};

/// Returns the files of the base for an initramfs, with a boot script that also loads `drivers`.
pub fn base_files(plan: &BootPlan<'_>, drivers: &[Driver]) -> Result<Vec<Item>> {
    let script = plan.base.script(plan.kernel, drivers)?;
    let mut files = [plan.base.files(), &script.files].concat();
    files.push(frame_script(path_of(wire::BOOT_SCRIPT), script.frames)?);
    Ok(files)
}

/// Returns the drivers that this job needs. A guest that boots for one job loads no others.
pub fn job_drivers(plan: &BootPlan<'_>) -> Vec<Driver> {
    let mut drivers = plan.job.drivers.clone();
    if plan.base.has_disks() {
        drivers.push(Driver::Block);
    }
    drivers
}

/// Returns the first frames on the channel, which set the guest's clock and seed its random
/// number generator.
pub fn greeting() -> Result<Vec<Item>> {
    Ok(vec![
        Item::Clock,
        Item::frame(wire::HostHello {
            version: wire::VERSION,
        }),
        Item::frame(wire::Seed {
            bytes: &random_bytes::<32>()?,
        }),
    ])
}

/// Returns the part of the job that always goes over the channel, after the job's initramfs entries.
pub fn rest_of_job(plan: &BootPlan<'_>) -> Vec<Item> {
    let mut items = plan.job.setup_items.clone();
    // Until this link exists, the kernel's requests for modules fail at once. It comes last because
    // a request that the init itself causes while it sets up the job would deadlock.
    items.push(Item::link(path_of(wire::MODPROBE), STOCK_INIT));
    items
}

/// Returns `N` bytes from the host's random number generator.
pub fn random_bytes<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    rustix::rand::getrandom(&mut bytes[..], rustix::rand::GetRandomFlags::empty())
        .context("get", "random bytes")?;
    Ok(bytes)
}
