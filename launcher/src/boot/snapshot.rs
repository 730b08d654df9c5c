//! Saving a booted guest that is waiting for its job, and restoring that guest for each run.
//!
//! The guest's memory is a file, which QEMU's migration is told to skip. Restored guests map that
//! file copy-on-write, so any number of them share it, and each reads only the pages that it
//! touches.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use rustix::net::SendFlags;
use serde_json::json;

use super::boot_error::{BootError, Fallback};
use super::boot_image::BootImage;
use super::console::KernelConsole;
use super::delivery::base_files;
use super::evidence;
use super::guest_failure::GuestFailure;
use super::plan::BootPlan;
use super::qemu_bugs;
use super::vm::{ProtocolVersion, Vm};
use super::watchdog::Watchdog;
use crate::cache::{Cache, CacheEntry, EntryLookup, Key, sparse};
use crate::error::{Context, Error, Result};
use crate::host::{Process, memory_file, processor};
use crate::linux::Driver;
use crate::machine::{BootSource, Machine, QemuDescriptors};
use crate::payload::{BootFiles, Export};
use crate::version::Version;

/// The snapshot's file with the guest's memory.
const RAM: &str = "ram";
/// The snapshot's file with the state of the guest's devices.
const STATE: &str = "state";
/// The snapshot's file with the version of the QEMU that saved it.
const QEMU: &str = "qemu";
/// The snapshot's file with the warnings that the kernel printed while it booted.
const WARNINGS: &str = "boot-warnings";
/// The snapshot's file with the protocol version of the guest's init.
const PROTOCOL: &str = "protocol";
const FILES: [&str; 5] = [RAM, STATE, QEMU, WARNINGS, PROTOCOL];

/// The free disk space needed to save a snapshot: the memory that a booted guest has touched, plus
/// a margin.
const MIN_FREE_BYTES: u64 = 200 << 20;

/// A cache entry with a saved guest that has booted and is waiting for a job.
pub struct Snapshot(CacheEntry);

/// Returns an export of an empty directory, for a 9p device that no job uses.
pub fn spare_export(cache: &Cache) -> Result<Export> {
    Ok(Export::read_only(cache.empty_directory()?))
}

impl Snapshot {
    /// Returns the snapshot for `machine` from the cache. If there is none, boots a guest and saves
    /// it first.
    pub fn get(plan: &BootPlan<'_>, machine: &Machine) -> Result<Self, BootError> {
        // Another launcher may be making the same snapshot, and this is how long to wait for it.
        let timeout = match Watchdog::new(machine)?.deadline {
            Some(deadline) => 2 * deadline,
            None => Duration::from_secs(600),
        };
        let has_custom_init = plan.has_custom_init;
        let cached = machine_to_boot(machine, has_custom_init, || plan.qemu.version(plan.cache));
        if let Some(entry) = plan.cache.find("snapshot", &key(plan, &cached)?) {
            return Ok(Self(entry));
        }
        // The cached version may be stale, and asking QEMU again costs little beside a boot.
        let template = machine_to_boot(machine, has_custom_init, || {
            plan.qemu.refresh_version(plan.cache)
        });
        let find_or_reserve =
            plan.cache
                .find_or_reserve("snapshot", &key(plan, &template)?, timeout);
        let pending = match find_or_reserve.map_err(BootError::of_snapshot)? {
            EntryLookup::Found(entry) => return Ok(Self(entry)),
            EntryLookup::Missing(pending) => pending,
        };
        let progress = format!(
            "booting {} once, to make later runs fast",
            plan.kernel.release
        );
        plan.journal
            .with_progress(progress, || make(plan, &template, pending.directory()))?;
        let entry = pending.finish().map_err(BootError::of_snapshot)?;
        plan.journal.stage("snapshot");
        Ok(Self(entry))
    }

    /// Starts QEMU from the snapshot, and returns a running guest that is waiting for its job.
    pub fn restore(
        &self,
        plan: &BootPlan<'_>,
        machine: &Machine,
        console: KernelConsole,
    ) -> Result<Vm> {
        plan.journal
            .detail(format_args!("restoring {}", self.0.file(RAM).display()));
        let ram = self.ram()?;
        let state = self.state()?;
        let saved_by = self.saved_by()?;
        let source = BootSource::Snapshot {
            ram: ram.as_raw_fd(),
        };
        let qemu = plan.qemu;
        let mut vm = Vm::start(qemu, machine, source, &[ram.as_fd()], console, plan.journal)?;
        vm.protocol = self.protocol()?;
        let loaded = begin_migration(&mut vm, "migrate-incoming").and_then(|stream| {
            plan.journal.stage("qemu");
            // The executable may be a wrapper script, which stays the same when QEMU is upgraded.
            if vm.qmp.version() != saved_by {
                return Err(io::Error::other("another version of QEMU saved it"));
            }
            send_all(&stream, &state)?;
            vm.qmp.await_resume()
        });
        match loaded {
            Ok(()) => Ok(vm),
            Err(cause) => Err(evidence::keep(plan, &mut vm, |vm| {
                Error::new("restore", "the snapshot", cause).quoting(&vm.qemu.stderr().text())
            })),
        }
    }

    /// Opens the file with the guest's memory. All files of this `Snapshot` come from the same
    /// boot, even if another launcher replaces the cache entry meanwhile.
    pub fn ram(&self) -> Result<File> {
        self.0.open_file(RAM)
    }

    /// Returns the state of the guest's devices, as a migration stream.
    pub fn state(&self) -> Result<Vec<u8>> {
        self.0.bytes(STATE)
    }

    /// Returns the version of the QEMU that saved the snapshot, as QMP reports it.
    pub fn saved_by(&self) -> Result<String> {
        self.0.read(QEMU)
    }

    /// Returns the protocol version of the saved init. A restored guest does not announce it again.
    pub fn protocol(&self) -> Result<ProtocolVersion> {
        self.0.read(PROTOCOL)
    }

    /// Returns a console for a restored guest, which already holds the kernel warnings of the
    /// snapshot's boot.
    pub fn console(&self, plan: &BootPlan<'_>) -> Result<KernelConsole> {
        let mut console = KernelConsole::new(plan.console, plan.journal)?;
        console.warnings.inherit(self.0.read(WARNINGS)?);
        Ok(console)
    }

    /// Returns a key that distinguishes this snapshot from all others, including a later one in the
    /// same cache entry.
    pub fn identity(&self) -> Key {
        Key::default().with(self.0.digest(STATE).unwrap_or_default())
    }

    /// Removes the snapshot from the cache, so that the next run makes a new one.
    pub fn discard(&self) {
        self.0.discard();
    }
}

/// Returns the drivers that are loaded before the snapshot is saved. One snapshot is used for every
/// job, so the guest must be ready to mount any directory.
fn drivers(plan: &BootPlan<'_>) -> &'static [Driver] {
    if plan.has_9p {
        &[Driver::NinePTransport, Driver::NineP, Driver::Overlay]
    } else {
        &[]
    }
}

/// Returns the machine that is booted to make the snapshot for `machine`. Both the snapshot's key
/// and its boot use this result, so they cannot disagree. Its exports have no paths yet.
fn machine_to_boot(
    machine: &Machine,
    has_custom_init: bool,
    qemu_version: impl FnOnce() -> Option<Version>,
) -> Machine {
    let mut template = machine.template(&Export::read_only(""));
    if let Some(cpu) = qemu_bugs::cpu_without_cmpxchg16b(machine, has_custom_init, qemu_version) {
        template.cpu = Some(cpu);
    }
    template
}

/// Returns the cache key of the snapshot that booting `template` makes. The key covers all that the
/// saved guest depends on.
fn key(plan: &BootPlan<'_>, template: &Machine) -> Result<Key> {
    let key = plan
        .base
        .key(plan.kernel, drivers(plan), plan.cache)?
        .with(&plan.kernel.files.digest)
        .with(format!("{:?}", plan.entry))
        .with(FILES.join(" "))
        .with(plan.cache.digest(&plan.qemu.path)?);
    Ok(with_machine(key, template))
}

/// Adds the hardware and the kernel command line of `template` to `key`.
fn with_machine(mut key: Key, template: &Machine) -> Key {
    // Paths and descriptor numbers differ from run to run, and do not affect the guest.
    let source = BootSource::Kernel {
        image: "".as_ref(),
        medium: "".as_ref(),
        ram: None,
    };
    for argument in template.arguments(source, &QemuDescriptors::default()) {
        key = key.with(argument.as_encoded_bytes());
    }
    if template.kvm {
        // Under KVM the guest sees the host's processor, and a cache may come from another host.
        key = key.with(processor::identity());
    }
    key
}

/// Boots a guest on `template`, and saves the guest in `directory`.
///
/// The guest runs on a file in memory, which is copied to the disk afterwards. A guest that ran
/// directly on the disk's file would stop when the disk was full, and under KVM it would hang.
fn make(plan: &BootPlan<'_>, template: &Machine, directory: &Path) -> Result<(), BootError> {
    let cache = plan.cache;
    let saved_ram = create_on_disk(cache, directory).map_err(BootError::of_snapshot)?;
    let ram = memory_file(RAM).context("make", "the guest's memory")?;
    ram.set_len(template.memory << 20)
        .context("make", "the guest's memory")
        .map_err(BootError::of_snapshot)?;
    let machine = template.template(&spare_export(cache).map_err(BootError::of_snapshot)?);

    let mut vm = boot(plan, &machine, &ram)?;
    if let Some(qemu) = vm.qemu.child() {
        await_idle(qemu);
    }
    let saved = save_state(&mut vm, directory).and_then(|()| {
        vm.stop();
        sparse::copy(&ram, &saved_ram)
    });
    if let Err(cause) = saved {
        let error = Error::new("save", "the snapshot", cause).quoting(&vm.qemu.stderr().text());
        return Err(BootError::of_snapshot(error));
    }
    CacheEntry::write(directory, PROTOCOL, &vm.protocol).map_err(BootError::of_snapshot)?;
    CacheEntry::write(directory, QEMU, &vm.qmp.version()).map_err(BootError::of_snapshot)?;
    CacheEntry::write(directory, WARNINGS, vm.console().warnings.collected())
        .map_err(BootError::of_snapshot)
}

/// Creates the file for the saved memory. Fails if the disk is nearly full, so that no boot is
/// wasted.
fn create_on_disk(cache: &Cache, directory: &Path) -> Result<File> {
    if cache.free_space() < MIN_FREE_BYTES {
        return Err(Error::new(
            "write to the cache",
            cache.root().display(),
            "its disk is full",
        ));
    }
    File::create(directory.join(RAM)).context("write to the cache", directory.display())
}

/// Boots a guest whose memory is the file `ram`, and waits until its init asks for a job.
fn boot(plan: &BootPlan<'_>, machine: &Machine, ram: &File) -> Result<Vm, BootError> {
    let medium = BootImage::new(BootFiles(base_files(plan, drivers(plan))?), machine)?;
    let source = BootSource::Kernel {
        image: &plan.kernel.image(plan.entry),
        medium: &medium.path(),
        ram: Some(ram.as_raw_fd()),
    };
    let files = [medium.descriptors(), vec![ram.as_fd()]].concat();
    let mut vm = Vm::start(
        plan.qemu,
        machine,
        source,
        &files,
        KernelConsole::hidden(plan.journal),
        plan.journal,
    )?;
    let Err(guest_failure) = vm.await_hello() else {
        return Ok(vm);
    };

    let has_qemu_failed = matches!(guest_failure, GuestFailure::Stopped)
        && vm
            .qemu
            .wait(Duration::from_secs(1))
            .is_some_and(|status| !status.success());
    let mut failure = plan.failed_boot(&mut vm, guest_failure);
    // A cold boot is worth trying in two more cases. QEMU may have refused only the memory file or
    // the spare devices. And a user who reads the console needs to see the failing boot, which was
    // hidden here.
    if failure.fallback == Fallback::GiveUp && (has_qemu_failed || plan.console.is_read()) {
        failure.fallback = Fallback::ColdBoot;
    }
    Err(failure)
}

/// Waits for up to four seconds until the guest is idle. Every restored guest would repeat any
/// background work that the kernel has not finished.
fn await_idle(qemu: &Process) {
    const SAMPLE_INTERVAL: Duration = Duration::from_millis(100);
    for _ in 0..40 {
        let before = qemu.cpu_time();
        std::thread::sleep(SAMPLE_INTERVAL);
        if qemu.cpu_time().saturating_sub(before) <= SAMPLE_INTERVAL / 5 {
            return;
        }
    }
}

/// Saves the state of the guest's devices in `directory`, by migrating the guest to a socket.
fn save_state(vm: &mut Vm, directory: &Path) -> io::Result<()> {
    let mut state = Vec::new();
    begin_migration(vm, "migrate")?.read_to_end(&mut state)?;
    if vm.qmp.call("query-migrate", json!({}))?["status"] != "completed" {
        return Err(io::Error::other("QEMU's migration failed"));
    }
    std::fs::write(directory.join(STATE), state)
}

/// Starts a migration with the QMP `command`, and returns the socket for the migration stream once
/// QEMU has accepted the command.
fn begin_migration(vm: &mut Vm, command: &str) -> io::Result<UnixStream> {
    let stream = vm.qmp.begin_migration(command)?;
    vm.qmp.answer()?;
    Ok(stream)
}

/// Writes all of `bytes`. Unlike `write_all`, this cannot raise `SIGPIPE`, which a program that
/// uses the library may not ignore.
fn send_all(stream: &UnixStream, mut bytes: &[u8]) -> io::Result<()> {
    while !bytes.is_empty() {
        let count = rustix::net::send(stream, bytes, SendFlags::NOSIGNAL)?;
        bytes = &bytes[count..];
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::arch::Arch;
    use crate::settings::{PortForward, Transport};

    fn key_of(qemu_version: &str, change: impl FnOnce(&mut Machine)) -> String {
        let mut machine = Machine::for_test(Arch::Amd64, Transport::Pci);
        machine.exports.push(Export::read_only("/first"));
        machine.network = Some(Vec::new());
        change(&mut machine);
        let template = machine_to_boot(&machine, false, || Some(Version::of(qemu_version)));
        with_machine(Key::default(), &template).hex()
    }

    #[test]
    fn a_snapshot_without_cmpxchg16b_has_a_key_of_its_own() {
        let name_default_cpu = |machine: &mut Machine| machine.cpu = Some("max,-erms,-fsrm".into());
        assert_ne!(key_of("7.2", |_| {}), key_of("7.2", name_default_cpu));
        assert_ne!(key_of("7.2", |_| {}), key_of("8.0", |_| {}));
        assert_eq!(key_of("8.0", |_| {}), key_of("8.0", name_default_cpu));
    }

    #[test]
    fn the_key_changes_with_all_that_the_booting_kernel_sees() {
        let changes: [fn(&mut Machine); 11] = [
            |_| {},
            |machine| machine.memory += 1,
            |machine| machine.smp = 2,
            |machine| machine.kvm = true,
            |machine| machine.model = "pc".into(),
            |machine| machine.transport = Transport::Mmio,
            |machine| machine.counter_mhz = Some(1),
            |machine| machine.network = None,
            |machine| machine.disks.push(None),
            |machine| machine.exports.clear(),
            |machine| machine.kernel_arguments.push("nokaslr".into()),
        ];
        let keys = std::collections::BTreeSet::from(changes.map(|change| key_of("9.0", change)));
        assert_eq!(keys.len(), changes.len());
    }

    #[test]
    fn the_key_ignores_the_directories_ports_and_verbosity_of_a_job() {
        let other_job = key_of("9.0", |machine| {
            machine.exports[0].path = "/second".into();
            machine.exports[0].writable = true;
            machine.network = Some(vec![PortForward {
                host: 8080,
                guest: 80,
            }]);
            machine.is_quiet = false;
        });
        assert_eq!(other_job, key_of("9.0", |_| {}));
    }
}
