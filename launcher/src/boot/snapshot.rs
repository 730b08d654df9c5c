//! Saving a booted guest as a snapshot before it has received any program, and restoring that
//! snapshot for each run.
//!
//! The guest's memory is kept in a file, and is left out of QEMU's migration stream. Restored
//! guests map that file copy-on-write, so any number of guests can share the file, and each guest
//! reads only the pages that it touches.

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
use crate::cache::{Cache, CacheEntry, CacheKey, EntryLookup, sparse};
use crate::error::{Context, Error, Result};
use crate::host::{Process, memory_file, processor};
use crate::linux::Driver;
use crate::machine::{BootSource, Machine, QemuFds};
use crate::payload::{InitialRootFiles, NinePExport};
use crate::version::Version;

/// The name of the snapshot file that holds the guest's memory.
const RAM: &str = "ram";
/// The name of the snapshot file that holds the state of the guest's devices.
const STATE: &str = "state";
/// The name of the snapshot file that records which QEMU version saved the snapshot.
const QEMU: &str = "qemu";
/// The name of the snapshot file that holds the warnings which the kernel printed while it booted.
const WARNINGS: &str = "boot-warnings";
/// The name of the snapshot file that records the protocol version of the guest's init.
const PROTOCOL: &str = "protocol";
const FILES: [&str; 5] = [RAM, STATE, QEMU, WARNINGS, PROTOCOL];

/// The free disk space needed to save a snapshot: the memory that a booted guest has touched, plus
/// a margin.
const MIN_FREE_BYTES: u64 = 200 << 20;

/// A cache entry that holds a saved guest. The guest has booted, and is waiting to receive a
/// program.
pub struct Snapshot(CacheEntry);

/// Returns a read-only 9p export of an empty directory, as a placeholder for a 9p device that the
/// run does not use.
pub fn spare_export(cache: &Cache) -> Result<NinePExport> {
    Ok(NinePExport::read_only(cache.empty_directory()?))
}

impl Snapshot {
    /// Returns the snapshot for `machine` from the cache. If the cache has none, first boots a
    /// guest and saves that guest as the snapshot.
    pub fn get(plan: &BootPlan<'_>, machine: &Machine) -> Result<Self, BootError> {
        // Decide how long to wait if another launcher is already making the same snapshot.
        let timeout = match Watchdog::new(machine)?.deadline {
            Some(deadline) => 2 * deadline,
            None => Duration::from_secs(600),
        };
        let has_custom_init = plan.has_custom_init;
        let cached = machine_to_boot(machine, has_custom_init, || plan.qemu.version(plan.cache));
        if let Some(entry) = plan.cache.find("snapshot", &key(plan, &cached)?) {
            return Ok(Self(entry));
        }
        // Before making a snapshot, ask QEMU for its version again. The cached version may be
        // stale, and the query is cheap compared with a boot.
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

    /// Starts QEMU from the snapshot, and returns a running guest that is waiting for the program.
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
            // Check that this QEMU has the same version as the QEMU that saved the snapshot. The
            // snapshot's cache key covers the QEMU executable, but that is not enough: the
            // executable may be a wrapper script, which stays the same when QEMU is upgraded.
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

    /// Opens the file that holds the guest's memory. This file always matches the other files of
    /// this `Snapshot`, even if another launcher replaces the cache entry meanwhile.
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

    /// Returns the protocol version that the saved guest's init speaks. The version is stored
    /// because an init announces it only at boot, and not after a restore.
    pub fn protocol(&self) -> Result<ProtocolVersion> {
        self.0.read(PROTOCOL)
    }

    /// Returns a console parser for a restored guest. The parser starts out with the warnings that
    /// the kernel printed before the snapshot was saved.
    pub fn console(&self, plan: &BootPlan<'_>) -> Result<KernelConsole> {
        let mut console = KernelConsole::new(plan.console, plan.journal)?;
        console.warnings.inherit(self.0.read(WARNINGS)?);
        Ok(console)
    }

    /// Returns a key that identifies this very snapshot. A snapshot that later replaces it in the
    /// same cache entry has a different key.
    pub fn identity(&self) -> CacheKey {
        CacheKey::default().with(self.0.digest(STATE).unwrap_or_default())
    }

    /// Removes the snapshot from the cache, so that the next run makes a new one.
    pub fn discard(&self) {
        self.0.discard();
    }
}

/// Returns the drivers to load before the snapshot is saved. The same snapshot is used for every
/// program, so the guest needs all the drivers for mounting host directories, whether or not this
/// run mounts any.
fn drivers(plan: &BootPlan<'_>) -> &'static [Driver] {
    if plan.has_9p {
        &[Driver::NinePTransport, Driver::NineP, Driver::Overlay]
    } else {
        &[]
    }
}

/// Returns the variant of `machine` that is booted to make a snapshot. The snapshot's cache key and
/// the boot itself are both derived from this result, so the two cannot disagree. The 9p exports in
/// the result have empty paths, which are filled in just before the boot.
fn machine_to_boot(
    machine: &Machine,
    has_custom_init: bool,
    qemu_version: impl FnOnce() -> Option<Version>,
) -> Machine {
    let mut template = machine.template(&NinePExport::read_only(""));
    if let Some(cpu) = qemu_bugs::cpu_without_cmpxchg16b(machine, has_custom_init, qemu_version) {
        template.cpu = Some(cpu);
    }
    template
}

/// Returns the cache key for a snapshot. `template` describes the virtual machine on which the
/// saved guest is booted. The key covers everything that the saved guest depends on.
fn key(plan: &BootPlan<'_>, template: &Machine) -> Result<CacheKey> {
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
fn with_machine(mut key: CacheKey, template: &Machine) -> CacheKey {
    // Leave the paths and descriptor numbers out of the key, by using empty ones. They differ from
    // run to run, and do not affect the guest.
    let source = BootSource::Kernel {
        image: "".as_ref(),
        medium: "".as_ref(),
        ram: None,
    };
    for argument in template.arguments(source, &QemuFds::default()) {
        key = key.with(argument.as_encoded_bytes());
    }
    if template.kvm {
        // Add the host's processor model to the key. Under KVM the guest sees that processor, and
        // the cache may have been copied from a host with a different one.
        key = key.with(processor::identity());
    }
    key
}

/// Boots a guest on the virtual machine that `template` describes, and saves a snapshot of the
/// guest in `directory`.
///
/// While the guest runs, its RAM is backed by an in-memory file, which is copied to the disk
/// afterwards. If a file on the disk backed the RAM directly, a full disk would stop the guest, or
/// hang it under KVM.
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

/// Creates the file in `directory` that will hold the guest's saved memory. Fails if the disk is
/// nearly full, so that no time is spent on booting a guest that cannot be saved.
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

/// Boots a guest whose memory is the file `ram`, and waits until its init is ready to receive a
/// program.
fn boot(plan: &BootPlan<'_>, machine: &Machine, ram: &File) -> Result<Vm, BootError> {
    let medium = BootImage::new(InitialRootFiles(base_files(plan, drivers(plan))?), machine)?;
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
    // The boot that was meant to create a snapshot has failed. In two cases, try an ordinary boot
    // before giving up. First, if QEMU itself failed, it may have refused the memory file or the
    // spare 9p devices, and an ordinary boot has neither. Second, if the user asked to see or log
    // the kernel's console, repeat the boot to show its output, which was hidden this time.
    if failure.fallback == Fallback::GiveUp && (has_qemu_failed || plan.console.is_read()) {
        failure.fallback = Fallback::ColdBoot;
    }
    Err(failure)
}

/// Waits for up to four seconds until the guest is idle, so that the snapshot is saved after the
/// kernel's background work has finished. Otherwise every restored guest would repeat that work.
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

/// Writes all of `bytes` to `stream`. Unlike `write_all`, this function never raises `SIGPIPE`,
/// which would kill a user of this library that does not ignore the signal.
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
        machine.exports.push(NinePExport::read_only("/first"));
        machine.network = Some(Vec::new());
        change(&mut machine);
        let template = machine_to_boot(&machine, false, || Some(Version::of(qemu_version)));
        with_machine(CacheKey::default(), &template).hex()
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
