//! The ways to start a guest, and the choice among them.
//!
//! A *warm start* restores a snapshot of a booted guest, and a *cold boot* boots the kernel from
//! scratch.

use crate::cache::Cache;
use crate::inspect::BootMedium;
use crate::machine::{InitConnection, Machine};
use crate::settings::{StartSpec, Transport};

/// The free space that a cache on a tmpfs must have for a snapshot to be restored from it. The
/// snapshot's memory file is sparse, and a tmpfs allocates a page for each hole that a restored
/// guest touches.
const MIN_FREE_TMPFS_BYTES: u64 = 32 << 20;

/// The way in which the guest for a run is started.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum StartMode {
    /// Restore a snapshot of a booted guest, and send that guest the program. If there is no
    /// snapshot yet, one is made first.
    Warm,
    /// Boot the kernel, because no snapshot can be used for this `reason`.
    Cold { reason: String },
    /// Boot the kernel with the user's program as the init.
    Standalone,
}

/// Records which of a guest's components could read the guest's disks while the kernel boots. A
/// guest that is booted to make a snapshot has only empty placeholder disks, which such a component
/// would see in place of the real disks. So a run with disks cannot use a snapshot if any of these
/// fields is true.
#[derive(Clone, Copy, Default)]
pub struct EarlyDiskReaders {
    /// The virtio block driver is built into the kernel.
    pub builtin_driver: bool,
    /// `-init` replaces the launcher's built-in init with the user's own, which may read the disks.
    pub custom_init: bool,
    /// `-addModule` loads further kernel modules during the boot, which may read the disks.
    pub added_modules: bool,
}

impl StartMode {
    /// Chooses to restore a snapshot (`Warm`), unless the settings, the machine or the cache rule
    /// that out.
    pub fn choose(
        spec: StartSpec,
        machine: &Machine,
        readers: EarlyDiskReaders,
        cache: &Cache,
    ) -> Self {
        if machine.connection != InitConnection::Channel {
            return Self::Standalone;
        }
        let reason = reason_in_settings(spec, machine, readers).map(String::from);
        match reason.or_else(|| reason_in_cache(cache)) {
            Some(reason) => Self::Cold { reason },
            None => Self::Warm,
        }
    }

    /// Returns why no snapshot is used, or `None` if a snapshot is used.
    pub fn cold_reason(&self) -> Option<&str> {
        match self {
            Self::Warm => None,
            Self::Cold { reason } => Some(reason),
            Self::Standalone => Some("a -standalone init is part of the boot"),
        }
    }
}

/// Returns why the settings or the machine rule out a snapshot, or `None` if they allow one.
fn reason_in_settings(
    spec: StartSpec,
    machine: &Machine,
    readers: EarlyDiskReaders,
) -> Option<&'static str> {
    let has_disks = !machine.disks.is_empty();
    Some(if spec.cold {
        "-cold was given"
    } else if !machine.qemu_arguments.is_empty() {
        "a snapshot cannot know what -qemuArg adds"
    } else if machine.gdb.is_some() {
        "-gdb pauses the guest at its first instruction"
    } else if spec.keep_initramfs {
        "-keepInitramfs was given"
    } else if machine.boot_medium != BootMedium::Initramfs {
        "this kernel has no initramfs support, and a snapshot cannot hold the root \
         file system that replaces the initramfs"
    } else if machine.transport == Transport::Isa {
        "a serial port is too slow to carry the job"
    } else if has_disks && readers.builtin_driver {
        "this kernel reads its disks while booting"
    } else if has_disks && (readers.custom_init || readers.added_modules) {
        "the disks may be read before the job"
    } else {
        return None;
    })
}

/// Returns why `cache` cannot hold or restore a snapshot, if it cannot.
fn reason_in_cache(cache: &Cache) -> Option<String> {
    if let Some(error) = cache.unusable() {
        return Some(format!("the cache cannot be used: {error}"));
    }
    let is_full_tmpfs = cache.is_in_memory() && cache.free_space() < MIN_FREE_TMPFS_BYTES;
    is_full_tmpfs.then(|| "the cache is on a tmpfs that is full".into())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::arch::Arch;

    /// Returns the start mode that is chosen for a default amd64 run, after `change` has modified
    /// the run's settings.
    fn choose(
        change: impl FnOnce(&mut StartSpec, &mut Machine, &mut EarlyDiskReaders),
    ) -> StartMode {
        let directory = tempfile::tempdir().unwrap();
        let cache = Cache::open(Some(directory.path())).unwrap();
        let mut machine = Machine::for_test(Arch::Amd64, Transport::Pci);
        let (mut spec, mut readers) = Default::default();
        change(&mut spec, &mut machine, &mut readers);
        StartMode::choose(spec, &machine, readers, &cache)
    }

    #[track_caller]
    fn assert_cold(mode: StartMode, expected: &str) {
        assert!(
            matches!(&mode, StartMode::Cold { reason } if reason.contains(expected)),
            "{mode:?}"
        );
    }

    #[test]
    fn a_run_is_warm_by_default_and_with_a_network_or_disks() {
        assert_eq!(choose(|_, _, _| {}), StartMode::Warm);
        assert_eq!(
            choose(|_, machine, _| machine.network = Some(Vec::new())),
            StartMode::Warm
        );
        assert_eq!(
            choose(|_, machine, _| machine.disks.push(None)),
            StartMode::Warm
        );
    }

    #[test]
    fn each_setting_that_a_snapshot_cannot_hold_is_named_as_the_reason_to_boot_cold() {
        assert_cold(choose(|spec, _, _| spec.cold = true), "-cold");
        assert_cold(
            choose(|spec, _, _| spec.keep_initramfs = true),
            "-keepInitramfs",
        );
        assert_cold(choose(|_, machine, _| machine.gdb = Some(1234)), "-gdb");
        assert_cold(
            choose(|_, machine, _| machine.qemu_arguments.push("-s".into())),
            "-qemuArg",
        );
        assert_cold(
            choose(|_, machine, _| machine.boot_medium = BootMedium::NineP),
            "initramfs",
        );
        assert_cold(
            choose(|_, machine, _| machine.transport = Transport::Isa),
            "serial port",
        );
    }

    #[test]
    fn an_early_disk_reader_forces_a_cold_boot_only_if_there_are_disks() {
        let none = EarlyDiskReaders::default();
        for reader in [
            EarlyDiskReaders {
                builtin_driver: true,
                ..none
            },
            EarlyDiskReaders {
                custom_init: true,
                ..none
            },
            EarlyDiskReaders {
                added_modules: true,
                ..none
            },
        ] {
            assert_eq!(choose(|_, _, readers| *readers = reader), StartMode::Warm);
            let with_disk = choose(|_, machine, readers| {
                *readers = reader;
                machine.disks.push(None);
            });
            assert_cold(with_disk, "disks");
        }
    }

    #[test]
    fn a_standalone_init_stays_standalone_with_cold() {
        let mode = choose(|spec, machine, _| {
            spec.cold = true;
            machine.connection = InitConnection::Consoles(2);
        });
        assert_eq!(mode, StartMode::Standalone);
    }
}
