//! Taking over a standby guest from the daemon that owns it, and sending that guest the program
//! with its files. A *standby guest* is a guest that `-standby` has restored from a snapshot in
//! advance, for a later run.

use std::fs;
use std::io;
use std::path::Path;
use std::time::Duration;

use serde_json::json;

use super::bulk_upload::BulkUploadDirectory;
use super::key::StandbyKey;
use super::taken_guest::ClaimedStandbyGuest;
use crate::boot::connections::LauncherSideFds;
use crate::boot::guest_failure::RunPhase;
use crate::boot::plan::BootPlan;
use crate::boot::snapshot::Snapshot;
use crate::boot::vm::Vm;
use crate::boot::warm_job;
use crate::error::{Context, Error, Result};
use crate::host::entries_of;

/// How long the QEMU of a guest that was taken over may take to answer a monitor command.
const MONITOR_TIMEOUT: Duration = Duration::from_secs(2);

/// Takes over a guest that was restored in advance and matches `key`, and sends it the program with
/// its files. Returns `None` if there is no such guest or if the guest fails. The caller can then
/// still restore the snapshot itself.
pub fn take(plan: &BootPlan<'_>, key: &StandbyKey, snapshot: &Snapshot) -> Option<Vm> {
    let journal = plan.journal;
    if let Some(cause) = key.pool.take_failure() {
        journal.detail(format_args!(
            "a standby guest could not be prepared: {cause}"
        ));
    }
    match resume(plan, key, snapshot, key.pool.take(&key.hash)?) {
        Ok(vm) => {
            journal.detail("using a standby guest");
            journal.facts().warm = Some(true);
            journal.facts().standby = true;
            Some(vm)
        }
        Err(error) => {
            journal.detail(format_args!("a standby guest has failed: {error}"));
            None
        }
    }
}

/// Resumes the paused `guest`, and sends it the program with its files.
fn resume(
    plan: &BootPlan<'_>,
    key: &StandbyKey,
    snapshot: &Snapshot,
    guest: ClaimedStandbyGuest,
) -> Result<Vm> {
    if let Some(large_files) = &plan.job.staging_dir {
        link_or_copy_files(large_files.path(), &guest.staging)
            .context("fill", guest.staging.display())?;
    }
    let ends = LauncherSideFds {
        monitor: guest.monitor.into(),
        channel: guest.channel.into(),
        console: guest.console.into(),
        consoles: None,
    };
    let mut vm = Vm::attach(
        Box::new(guest.qemu),
        ends,
        &key.machine,
        snapshot.console(plan)?,
    )?;
    vm.protocol = snapshot.protocol()?;
    vm.qmp.set_reply_timeout(MONITOR_TIMEOUT);
    vm.qmp.send("cont", json!({}), None);
    let version = vm
        .qmp
        .call("query-version", json!({}))
        .context("resume", "the guest")?
        .to_string();
    // Check that this QEMU has the same version as the QEMU that saved the snapshot. The daemon did
    // not compare the versions when it restored the snapshot.
    if version != snapshot.saved_by()? {
        return Err(Error::new(
            "resume",
            "the guest",
            "another version of QEMU saved it",
        ));
    }
    plan.journal.stage("take");
    plan.check_init(&vm)?;
    // Upload large files over 9p only to the launcher's built-in init. A user-supplied init may not
    // know the `Content` message, which an upload over 9p needs.
    let files = match key.staging_device.filter(|_| !plan.has_custom_init) {
        Some(device) => BulkUploadDirectory {
            directory: &guest.staging,
            device,
        }
        .rewrite(&plan.job.initramfs_entries)?,
        None => plan.job.initramfs_entries.clone(),
    };
    match vm.upload(warm_job::items(plan, files)?) {
        Ok(()) => Ok(vm),
        Err(failure) => Err(vm.explain(failure, RunPhase::Job)),
    }
}

/// Hard-links each file of the flat directory `from` into `to`, or copies it if linking fails.
fn link_or_copy_files(from: &Path, to: &Path) -> io::Result<()> {
    for file in entries_of(from) {
        let destination = to.join(file.file_name());
        if fs::hard_link(file.path(), &destination).is_err() {
            fs::copy(file.path(), &destination)?;
        }
    }
    Ok(())
}
