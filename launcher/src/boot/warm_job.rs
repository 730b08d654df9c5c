//! The protocol messages that deliver the program, with its files, arguments and mounts, to a guest
//! that was restored from a snapshot.

use sysinit::wire;

use super::delivery::{greeting, random_bytes, rest_of_job};
use super::plan::BootPlan;
use crate::error::Result;
use crate::linux::{Driver, DriverSupport};
use crate::payload::{ModuleLocation, PayloadItem, load_modules};

/// Returns everything that is sent to a restored guest before the program starts. `files` holds the
/// messages that create the program's files in the guest. The caller passes either
/// `plan.job.initramfs_entries`, or other messages that have the same effect.
pub fn items(plan: &BootPlan<'_>, files: Vec<PayloadItem>) -> Result<Vec<PayloadItem>> {
    let mut items = Vec::new();
    if plan.console.is_read() {
        items.push(PayloadItem::frame(wire::LogRequest {}));
    }
    items.extend(greeting()?);
    if plan.has_custom_init {
        // Bind-mount a fresh boot id over the kernel's. The kernel generates its id on the first
        // read, and a user-supplied init may have read it before the snapshot was saved. Every
        // restored guest would then have the same id.
        const BOOT_ID: &str = "/.sysinit/boot_id";
        items.push(PayloadItem::file(
            BOOT_ID,
            0o444,
            new_boot_id()?.into_bytes(),
        ));
        items.push(PayloadItem::bind(
            BOOT_ID,
            "/proc/sys/kernel/random/boot_id",
        ));
    }
    // Load the block driver now that the guest has its real disks. The driver was not loaded before
    // the snapshot was saved, because the disks were then only empty placeholders.
    if plan.base.has_disks() && plan.kernel.support(Driver::Block) == DriverSupport::Module {
        let driver = load_modules(
            plan.kernel,
            &[Driver::Block.module().into()],
            &ModuleLocation::Private,
        )?;
        items.extend(driver.files);
        items.extend(driver.frames);
    }
    items.extend(files);
    items.extend(rest_of_job(plan));
    Ok(items)
}

/// Returns a random UUID and a newline, as in `/proc/sys/kernel/random/boot_id`.
fn new_boot_id() -> Result<String> {
    let hex = format!("{:032x}", u128::from_ne_bytes(random_bytes()?));
    let groups = [
        &hex[..8],
        &hex[8..12],
        &hex[12..16],
        &hex[16..20],
        &hex[20..],
    ];
    Ok(groups.join("-") + "\n")
}
