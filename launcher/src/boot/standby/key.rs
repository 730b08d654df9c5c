//! Deciding which standby guests a run may use.
//!
//! A *standby guest* is a guest that `-standby` has restored from a snapshot in advance, for a
//! later run. The *pool* is the cache directory in which such guests are found.

use std::ffi::CString;
use std::fmt::Display;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;

use super::daemon::SharedDirectory;
use super::inherited_state;
use super::pool::StandbyPool;
use crate::boot::plan::BootPlan;
use crate::boot::snapshot::Snapshot;
use crate::cache::CacheKey;
use crate::journal::Journal;
use crate::machine::{BootSource, Machine, QemuFds};
use crate::payload::NinePExport;

/// The key by which a run finds a matching standby guest, that is, a guest that was restored from a
/// snapshot in advance. A run may use such a guest only if their keys are equal. This value also
/// holds the directory in which to look for standby guests.
pub struct StandbyKey {
    pub(super) pool: StandbyPool,
    /// A hash of the snapshot, QEMU, its arguments, and the process state that QEMU inherits.
    pub(super) hash: CacheKey,
    pub(super) machine: Machine,
    /// The index of the 9p export through which large files are uploaded. Each standby guest has
    /// its own host directory for that export, so the export's path is left out of `hash`.
    pub(super) staging_device: Option<usize>,
    pub(super) shared_directories: Vec<SharedDirectory>,
}

impl StandbyKey {
    /// Returns the key for this run. Returns `None` if the run cannot use a standby guest, or if
    /// `-standby` is not given and the cache has no directory of standby guests.
    pub fn of(plan: &BootPlan<'_>, machine: &Machine, snapshot: &Snapshot) -> Option<Self> {
        let is_wanted = !plan.spec.standby.is_zero();
        let pool = if is_wanted {
            StandbyPool::open_for_run(plan.cache.root())
        } else {
            StandbyPool::open(plan.cache.root())
        };
        let key = pool.and_then(|pool| {
            let seed = snapshot.identity().with(plan.qemu.stamp.bytes());
            Self::new(pool, seed, machine, plan.job.user_export_count)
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

    /// Builds the key by adding to `seed`, a hash that already identifies the snapshot and QEMU.
    /// `user_export_count` says how many of the 9p exports of `machine` are directories that the
    /// user shares. Those exports come first, and the rest are spares.
    fn new(
        pool: StandbyPool,
        seed: CacheKey,
        machine: &Machine,
        user_export_count: usize,
    ) -> io::Result<Self> {
        if !machine.disks.is_empty() {
            return Err(io::Error::other("it would keep the disks open"));
        }
        if machine.network.iter().any(|ports| !ports.is_empty()) {
            return Err(io::Error::other("it would keep the published ports open"));
        }
        let staging_device =
            (user_export_count < machine.exports.len()).then_some(user_export_count);
        let mut machine = machine.clone();
        if let Some(device) = staging_device {
            machine.exports[device] = NinePExport::read_only("");
        }
        let id_mapping = machine
            .user_namespace
            .as_ref()
            .map(|namespace| (namespace.outside, namespace.inside));
        let mut hash = inherited_state::add_to(seed.with(format!("{id_mapping:?}")))?;
        for argument in machine.arguments(BootSource::Snapshot { ram: 0 }, &QemuFds::default()) {
            hash = hash.with(argument.as_bytes());
        }
        // Hash the device and inode of each shared directory too. The path is not enough, since the
        // directory may have been replaced by another with the same name.
        let mut shared_directories = Vec::new();
        for export in machine.exports[..user_export_count]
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

/// Logs why this run does not start a spare guest for the next run, although `-standby` asks for
/// such a guest. `-verbose` shows the message.
pub fn log_no_standby(journal: &Journal, cause: impl Display) {
    journal.detail(format_args!("no standby guest is started, because {cause}"));
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::path::Path;

    use super::*;
    use crate::arch::Arch;
    use crate::settings::{PortForward, Transport};

    /// Returns the key of a test machine after `change` has modified it. The machine has two 9p
    /// exports: the directory `root/a`, and an unused spare.
    fn key(root: &Path, change: impl FnOnce(&mut Machine)) -> io::Result<StandbyKey> {
        let mut machine = Machine::for_test(Arch::Amd64, Transport::Pci);
        fs::create_dir_all(root.join("a"))?;
        machine.exports = vec![
            NinePExport::read_only(root.join("a")),
            NinePExport::read_only("/spare"),
        ];
        change(&mut machine);
        StandbyKey::new(
            StandbyPool::open_for_run(root)?,
            CacheKey::default(),
            &machine,
            1,
        )
    }

    #[test]
    fn a_shared_directory_counts_by_access_and_inode_and_the_staging_directory_not_at_all() {
        let root = tempfile::tempdir().unwrap();
        let root = root.path();
        let hash = |change: fn(&mut Machine)| key(root, change).unwrap().hash.hex();
        let original = hash(|_| {});
        assert_eq!(
            hash(|machine| machine.exports[1].path = "/large".into()),
            original
        );
        assert_ne!(hash(|machine| machine.exports[0].writable = true), original);
        fs::rename(root.join("a"), root.join("old")).unwrap();
        assert_ne!(hash(|_| {}), original);
    }

    #[test]
    fn only_a_spare_export_becomes_the_staging_device() {
        let root = tempfile::tempdir().unwrap();
        assert_eq!(key(root.path(), |_| {}).unwrap().staging_device, Some(1));
        let full = key(root.path(), |machine| machine.exports.truncate(1));
        assert_eq!(full.unwrap().staging_device, None);
    }

    #[test]
    fn a_guest_with_disks_or_published_ports_cannot_stand_by() {
        let root = tempfile::tempdir().unwrap();
        let port = PortForward {
            host: 8080,
            guest: 80,
        };
        assert!(key(root.path(), |machine| machine.disks.push(None)).is_err());
        assert!(key(root.path(), |machine| machine.network = Some(vec![port])).is_err());
        assert!(key(root.path(), |machine| machine.network = Some(Vec::new())).is_ok());
    }
}
