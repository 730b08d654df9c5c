//! Which waiting guest fits a run, and leaving one for the next run.

use std::ffi::CString;
use std::fs;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::Duration;

use serde_json::json;
use sysinit::wire::{self, Frame};

use super::connections::{Connections, LauncherEnds};
use super::guest_failure::RunPhase;
use super::launch::qemu_command;
use super::plan::BootPlan;
use super::qemu_process::QemuProcess;
use super::snapshot::Snapshot;
use super::vm::Vm;
use crate::cache::Key;
use crate::error::{Context, Error, Result};
use crate::host::{entries_of, memory_file};
use crate::journal::Journal;
use crate::machine::{BootSource, Machine, QemuDescriptors};
use crate::payload::{BulkUpload, Export, Payload, WarmUp};
use crate::qemu::Qmp;
use crate::standby::{DaemonConfig, Ends, Exchange, Pool, Shown, Taken};

/// How long the QEMU of a waiting guest may take to answer.
const TIMEOUT: Duration = Duration::from_secs(2);
/// The lines of `/proc/self/status` that bear on what a QEMU may do.
const RIGHTS: [&str; 7] = [
    "Umask",
    "Uid",
    "Gid",
    "Groups",
    "CapEff",
    "Seccomp",
    "Cpus_allowed",
];

/// What a waiting guest must have in common with a run.
pub struct StandbyKey {
    room: Pool,
    key: Key,
    machine: Machine,
    /// Which of the machine's exports is for large files. Each waiting guest has its own.
    stage: Option<usize>,
    shown: Vec<Shown>,
}

impl StandbyKey {
    /// There is none if no guest can be waiting, and none is to be left.
    pub fn of(plan: &BootPlan<'_>, machine: &Machine, snapshot: &Snapshot) -> Option<Self> {
        let is_wanted = !plan.spec.standby.is_zero();
        let cache = plan.payload.inputs.cache.root();
        let room = if is_wanted {
            Pool::enter(cache)
        } else {
            Pool::open(cache)
        };
        match room.and_then(|room| Self::new(room, plan, machine, snapshot)) {
            Ok(fit) => Some(fit),
            Err(cause) => {
                if is_wanted {
                    tell_of_no_guest(plan.journal, cause);
                }
                None
            }
        }
    }

    fn new(
        room: Pool,
        plan: &BootPlan<'_>,
        machine: &Machine,
        snapshot: &Snapshot,
    ) -> io::Result<Self> {
        if !machine.disks.is_empty() {
            return Err(io::Error::other("it would hold the disks"));
        }
        if machine.network.iter().any(|ports| !ports.is_empty()) {
            return Err(io::Error::other("it would hold the published ports"));
        }
        let directories = plan.payload.job.directory_count;
        let stage = (directories < machine.exports.len()).then_some(directories);
        let mut machine = machine.clone();
        if let Some(stage) = stage {
            machine.exports[stage] = Export::read_only("");
        }
        let mut key = snapshot
            .identity()
            .with(plan.payload.inputs.qemu.stamp.bytes())
            .with(format!(
                "{:?}",
                machine
                    .user_namespace
                    .as_ref()
                    .map(|user_namespace| (user_namespace.real, user_namespace.shown))
            ))
            .with(surroundings()?);
        for argument in
            machine.arguments(BootSource::Snapshot { ram: 0 }, &QemuDescriptors::default())
        {
            key = key.with(argument.as_bytes());
        }
        // A directory may have been replaced by another of the same name.
        let mut shown = Vec::new();
        for export in machine.exports[..directories]
            .iter()
            .chain(&machine.kernel_exports)
        {
            let found = export.path.metadata()?;
            let (device, inode) = (found.dev(), found.ino());
            key = key.with(format!("{device} {inode}"));
            shown.push(Shown {
                path: CString::new(export.path.as_os_str().as_bytes())?,
                device,
                inode,
            });
        }
        Ok(Self {
            room,
            key,
            machine,
            stage,
            shown,
        })
    }

    /// A guest that was waiting and now holds the job, if one fits.
    pub fn take(&self, plan: &BootPlan<'_>, snapshot: &Snapshot) -> Option<Result<Vm>> {
        if let Some(cause) = self.room.take_failure() {
            plan.journal
                .detail(format_args!("a guest could not be prepared: {cause}"));
        }
        let taken = self.room.take(&self.key)?;
        Some(self.wake(taken, plan, snapshot))
    }

    fn wake(&self, taken: Taken, plan: &BootPlan<'_>, snapshot: &Snapshot) -> Result<Vm> {
        if let Some(stage) = &plan.payload.job.stage {
            share_files(stage.path(), &taken.stage).context("fill", taken.stage.display())?;
        }
        let launcher_ends = LauncherEnds {
            monitor: taken.monitor.into(),
            channel: taken.channel.into(),
            console: taken.console.into(),
            consoles: None,
        };
        let process = QemuProcess::Kept(taken.process);
        let mut vm = Vm::attach(
            process,
            launcher_ends,
            &self.machine,
            snapshot.console(plan)?,
        )?;
        vm.protocol = snapshot.protocol()?;
        vm.qmp.set_reply_timeout(TIMEOUT);
        vm.qmp.send("cont", json!({}), None);
        let version = vm
            .qmp
            .call("query-version", json!({}))
            .context("wake", "the guest")?
            .to_string();
        // The keeper has not checked this.
        if version != snapshot.saved_by()? {
            return Err(Error::new(
                "wake",
                "the guest",
                "another version of QEMU saved it",
            ));
        }
        plan.journal.stage("take");
        plan.check_init(&vm)?;
        let directory = &taken.stage;
        let bulk_upload = self.stage.map(|device| BulkUpload { directory, device });
        match vm.upload(plan.payload.for_warm(plan.console, bulk_upload)?) {
            Ok(()) => Ok(vm),
            Err(fault) => Err(vm.explain(fault, RunPhase::Job)),
        }
    }
}

/// What QEMU inherits of its launcher's rights and limits, and of its view of the files and the
/// network.
fn surroundings() -> io::Result<String> {
    let mut all = String::new();
    for line in fs::read_to_string("/proc/self/status")?.lines() {
        if line
            .split_once(':')
            .is_some_and(|(name, _)| RIGHTS.contains(&name))
        {
            all += line;
        }
    }
    for name in ["cgroup", "limits"] {
        all += &fs::read_to_string(format!("/proc/self/{name}")).unwrap_or_default();
    }
    all += &rustix::process::getpriority_process(None)?.to_string();
    for kind in ["mnt", "net", "user", "pid"] {
        let namespace = fs::read_link(format!("/proc/self/ns/{kind}")).unwrap_or_default();
        all += &namespace.to_string_lossy();
    }
    Ok(all)
}

/// Puts the files of one flat directory into another too.
fn share_files(from: &Path, to: &Path) -> io::Result<()> {
    for file in entries_of(from) {
        let place = to.join(file.file_name());
        if fs::hard_link(file.path(), &place).is_err() {
            fs::copy(file.path(), &place)?;
        }
    }
    Ok(())
}

fn tell_of_no_guest(journal: &Journal, cause: impl std::fmt::Display) {
    journal.detail(format_args!("no guest will wait, because {cause}"));
}

/// The guest that a run leaves waiting when it ends.
pub struct PendingStandby {
    fit: StandbyKey,
    snapshot: Snapshot,
    time: Duration,
}

impl PendingStandby {
    pub(super) fn new(plan: &BootPlan<'_>, fit: StandbyKey, snapshot: Snapshot) -> Option<Self> {
        let time = plan.spec.standby;
        (!time.is_zero()).then_some(Self {
            fit,
            snapshot,
            time,
        })
    }

    /// It does not wait for the guest. A failure costs only speed, and so fails no run.
    pub fn leave(self, payload: &Payload<'_>, journal: &Journal) {
        if !self.fit.room.renew(&self.fit.key, self.time)
            && let Err(cause) = self.start_keeper(payload)
        {
            tell_of_no_guest(journal, cause);
        }
    }

    fn start_keeper(self, payload: &Payload<'_>) -> Result<(), Box<dyn std::error::Error>> {
        let StandbyKey {
            room,
            key,
            mut machine,
            stage,
            shown,
        } = self.fit;
        let slot = room.reserve(&key)?;
        if let Some(stage) = stage {
            machine.exports[stage].path = slot.stage.clone();
        }
        let rehearsal = WarmUp::new(payload, stage, &slot.stage)?;

        let mut command = qemu_command(&payload.inputs.qemu, &machine)?;
        let Connections {
            launcher_ends,
            qemu_ends,
        } = Connections::new(machine.link, &mut command)?;
        let ram = self.snapshot.ram()?;
        let origin = BootSource::Snapshot {
            ram: ram.as_raw_fd(),
        };
        let words = memory_file("stderr")?;
        command.args(machine.arguments(origin, &qemu_ends.numbers()));
        let mut inherited = qemu_ends.into_descriptors();
        inherited.push(ram.into());

        let mut qmp = Qmp::new(launcher_ends.monitor, None)?;
        qmp.negotiate();
        let orders = DaemonConfig {
            slot,
            time: self.time,
            migration: qmp.begin_migration("migrate-incoming")?.into(),
            state: self.snapshot.state()?,
            ends: Ends {
                monitor: qmp.into_socket().into(),
                channel: launcher_ends.channel.into(),
                console: launcher_ends.console.into(),
                words: words.into(),
            },
            qemus: inherited,
            shown,
            rehearsal: exchanges(rehearsal),
        };
        Ok(orders.start(command)?)
    }
}

fn exchanges(rehearsal: WarmUp) -> Vec<Exchange> {
    let mut all = Vec::new();
    for frames in rehearsal.jobs {
        all.push(Exchange {
            frames,
            answer: wire::Ended::KIND,
        });
    }
    all.push(Exchange {
        frames: rehearsal.clean_up,
        answer: wire::Ping::KIND,
    });
    all
}
