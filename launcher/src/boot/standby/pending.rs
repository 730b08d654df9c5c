//! Starting a standby daemon at the end of a run. That background process restores a guest in
//! advance (a *standby guest*), so that the next run starts sooner.

use std::os::fd::AsRawFd;
use std::time::Duration;

use super::daemon::DaemonConfig;
use super::key::{StandbyKey, log_no_standby};
use super::protocol::StandbyGuestFds;
use super::warm_up::WarmUpPlan;
use crate::boot::connections::QemuConnections;
use crate::boot::launch::qemu_command;
use crate::boot::plan::BootPlan;
use crate::boot::snapshot::Snapshot;
use crate::host::memory_file;
use crate::journal::Journal;
use crate::linux::Driver;
use crate::machine::BootSource;
use crate::qemu::{Qemu, Qmp};

/// All that is needed to start a spare guest in the background once the current run has ended, so
/// that the guest is ready for the next run.
pub struct PendingStandby {
    key: StandbyKey,
    snapshot: Snapshot,
    qemu: Qemu,
    warm_up: WarmUpPlan,
    /// How long the guest waits for a run before its daemon ends it.
    lifetime: Duration,
}

impl PendingStandby {
    /// Describes the guest to prepare for the next run. Returns `None` if `-standby` is not set.
    pub(in crate::boot) fn new(
        plan: &BootPlan<'_>,
        key: StandbyKey,
        snapshot: Snapshot,
    ) -> Option<Self> {
        let lifetime = plan.spec.standby;
        (!lifetime.is_zero()).then(|| Self {
            key,
            snapshot,
            qemu: plan.qemu.clone(),
            warm_up: WarmUpPlan {
                arch: plan.machine.arch,
                has_custom_init: plan.has_custom_init,
                has_overlay: plan.kernel.has(Driver::Overlay),
            },
            lifetime,
        })
    }

    /// Starts the background daemon that prepares the guest, without waiting until the guest is
    /// ready. If another daemon is already preparing a matching guest, extends that guest's
    /// lifetime instead. A failure only makes the next run slower, so it is logged and not
    /// returned.
    pub fn start(self, journal: &Journal) {
        if !self.key.pool.renew(&self.key.hash, self.lifetime)
            && let Err(cause) = self.start_daemon()
        {
            log_no_standby(journal, cause);
        }
    }

    fn start_daemon(self) -> Result<(), Box<dyn std::error::Error>> {
        let StandbyKey {
            pool,
            hash,
            mut machine,
            staging_device,
            shared_directories,
        } = self.key;
        let slot = pool.reserve(&hash)?;
        if let Some(device) = staging_device {
            machine.exports[device].path = slot.staging.clone();
        }
        let warm_up = self.warm_up.steps(staging_device, &slot.staging)?;

        let mut command = qemu_command(&self.qemu, &machine)?;
        let QemuConnections {
            launcher_ends,
            qemu_ends,
        } = QemuConnections::new(machine.connection, &mut command)?;
        let ram = self.snapshot.ram()?;
        let source = BootSource::Snapshot {
            ram: ram.as_raw_fd(),
        };
        command.args(machine.arguments(source, &qemu_ends.numbers()));
        let mut qemu_descriptors = qemu_ends.into_descriptors();
        qemu_descriptors.push(ram.into());

        let mut qmp = Qmp::new(launcher_ends.monitor, None)?;
        qmp.negotiate();
        let config = DaemonConfig {
            slot,
            lifetime: self.lifetime,
            migration: qmp.begin_migration("migrate-incoming")?.into(),
            state: self.snapshot.state()?,
            guest: StandbyGuestFds {
                monitor: qmp.into_socket().into(),
                channel: launcher_ends.channel.into(),
                console: launcher_ends.console.into(),
                stderr: memory_file("stderr")?.into(),
            },
            qemu_descriptors,
            shared_directories,
            warm_up,
        };
        Ok(config.start(command)?)
    }
}
