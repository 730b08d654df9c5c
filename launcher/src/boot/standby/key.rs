//! Deciding which standby guests a run may use.

use std::ffi::CString;
use std::fmt::Display;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;

use super::daemon::SharedDirectory;
use super::inherited_state;
use super::pool::Pool;
use crate::boot::plan::BootPlan;
use crate::boot::snapshot::Snapshot;
use crate::cache::Key;
use crate::journal::Journal;
use crate::machine::{BootSource, Machine, QemuDescriptors};
use crate::payload::Export;

/// Everything that a standby guest must have in common with a run, and the pool in which to look
/// for such a guest.
pub struct StandbyKey {
    pub(super) pool: Pool,
    /// A hash of the snapshot, QEMU, its arguments, and the process state that QEMU inherits.
    pub(super) hash: Key,
    pub(super) machine: Machine,
    /// The index of the 9p export for large files. Each standby guest exports its own staging
    /// directory there, so that export's path is not part of the hash.
    pub(super) staging_device: Option<usize>,
    pub(super) shared_directories: Vec<SharedDirectory>,
}

impl StandbyKey {
    /// Returns the key of this run. Returns `None` if the run cannot use a standby guest, or if the
    /// cache has no pool and `-standby` does not ask for one.
    pub fn of(plan: &BootPlan<'_>, machine: &Machine, snapshot: &Snapshot) -> Option<Self> {
        let is_wanted = !plan.spec.standby.is_zero();
        let pool = if is_wanted {
            Pool::open_for_run(plan.cache.root())
        } else {
            Pool::open(plan.cache.root())
        };
        let key = pool.and_then(|pool| {
            let seed = snapshot.identity().with(plan.qemu.stamp.bytes());
            Self::new(pool, seed, machine, plan.job.directory_count)
        });
        match key {
            Ok(key) => Some(key),
            Err(cause) => {
                if is_wanted {
                    log_no_standby(plan.journal, cause);
                }
                None
            }
        }
    }

    /// Builds the key on top of `seed`, which identifies the snapshot and QEMU. The first
    /// `directory_count` exports of `machine` are the user's directories.
    fn new(pool: Pool, seed: Key, machine: &Machine, directory_count: usize) -> io::Result<Self> {
        if !machine.disks.is_empty() {
            return Err(io::Error::other("it would hold the disks"));
        }
        if machine.network.iter().any(|ports| !ports.is_empty()) {
            return Err(io::Error::other("it would hold the published ports"));
        }
        let staging_device = (directory_count < machine.exports.len()).then_some(directory_count);
        let mut machine = machine.clone();
        if let Some(device) = staging_device {
            machine.exports[device] = Export::read_only("");
        }
        let id_mapping = machine
            .user_namespace
            .as_ref()
            .map(|namespace| (namespace.real, namespace.shown));
        let mut hash = seed
            .with(format!("{id_mapping:?}"))
            .with(inherited_state::describe()?);
        for argument in
            machine.arguments(BootSource::Snapshot { ram: 0 }, &QemuDescriptors::default())
        {
            hash = hash.with(argument.as_bytes());
        }
        // The path is not enough, since a directory may have been replaced by another of that name.
        let mut shared_directories = Vec::new();
        for export in machine.exports[..directory_count]
            .iter()
            .chain(&machine.kernel_exports)
        {
            let metadata = export.path.metadata()?;
            let (device, inode) = (metadata.dev(), metadata.ino());
            hash = hash.with(format!("{device} {inode}"));
            shared_directories.push(SharedDirectory {
                path: CString::new(export.path.as_os_str().as_bytes())?,
                device,
                inode,
            });
        }
        Ok(Self {
            pool,
            hash,
            machine,
            staging_device,
            shared_directories,
        })
    }
}

/// Logs, for `-verbose`, why this run leaves no standby guest although `-standby` asks for one.
pub fn log_no_standby(journal: &Journal, cause: impl Display) {
    journal.detail(format_args!("no guest will wait, because {cause}"));
}
