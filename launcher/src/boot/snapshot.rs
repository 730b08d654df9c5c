//! Saving a guest that waits for its job, and restoring it for each run.
//!
//! The guest's memory is a file, which a migration is told to leave out. Restored guests map that
//! file privately, so any number share it, and none reads more of it than it touches.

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
use crate::cache::{Cache, Claim, Entry, Key, sparse};
use crate::error::{Context, Error, Result};
use crate::host::{Process, memory_file, processor};
use crate::linux::Driver;
use crate::machine::{BootSource, Machine, QemuDescriptors};
use crate::payload::{BootFiles, Export};
use crate::version::Version;

/// The files of a snapshot: the guest's memory, its devices, the version of the QEMU that saved it,
/// what the kernel warned of while it booted, and the protocol that its init speaks.
const RAM: &str = "ram";
const STATE: &str = "state";
const QEMU: &str = "qemu";
const WARNINGS: &str = "boot-warnings";
const PROTOCOL: &str = "protocol";
const FILES: [&str; 5] = [RAM, STATE, QEMU, WARNINGS, PROTOCOL];

/// About what the memory of a booted guest takes on disk, with room to spare.
const ROOM: u64 = 200 << 20;

pub struct Snapshot(Entry);

/// What a spare 9p device exports: an empty directory.
pub fn spare_export(cache: &Cache) -> Result<Export> {
    Ok(Export::read_only(cache.empty_directory()?))
}

impl Snapshot {
    /// The snapshot for `machine`, which is made if there is none.
    pub fn get(plan: &BootPlan<'_>, machine: &Machine) -> Result<Self, BootError> {
        // Another launcher may be booting it just now.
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
        let claim = plan
            .cache
            .claim("snapshot", &key(plan, &template)?, timeout);
        let draft = match claim.map_err(BootError::of_snapshot)? {
            Claim::Found(entry) => return Ok(Self(entry)),
            Claim::Missing(draft) => draft,
        };
        let progress = format!(
            "booting {} once, to make later runs fast",
            plan.kernel.release
        );
        plan.journal
            .during(progress, || make(plan, &template, draft.directory()))?;
        let entry = draft.finish().map_err(BootError::of_snapshot)?;
        plan.journal.stage("snapshot");
        Ok(Self(entry))
    }

    /// A running guest that waits for its job.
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
        let origin = BootSource::Snapshot {
            ram: ram.as_raw_fd(),
        };
        let qemu = plan.qemu;
        let mut vm = Vm::start(qemu, machine, origin, &[ram.as_fd()], console, plan.journal)?;
        vm.protocol = self.protocol()?;
        let loaded = begin_migration(&mut vm, "migrate-incoming").and_then(|stream| {
            plan.journal.stage("qemu");
            // The executable may be a script, behind which another QEMU has been installed.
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

    /// The guest's memory. This and the other parts are of one boot, even if another launcher
    /// replaces the snapshot just now.
    pub fn ram(&self) -> Result<File> {
        self.0.open_file(RAM)
    }

    /// The state of the guest's devices.
    pub fn state(&self) -> Result<Vec<u8>> {
        self.0.bytes(STATE)
    }

    /// The version of that QEMU.
    pub fn saved_by(&self) -> Result<String> {
        self.0.read(QEMU)
    }

    pub fn protocol(&self) -> Result<ProtocolVersion> {
        self.0.read(PROTOCOL)
    }

    /// A console that knows what the kernel warned of while it booted.
    pub fn console(&self, plan: &BootPlan<'_>) -> Result<KernelConsole> {
        let mut console = KernelConsole::new(plan.console, plan.journal)?;
        console.warnings.inherit(self.0.read(WARNINGS)?);
        Ok(console)
    }

    /// Tells it from every other snapshot, also from one that takes its place.
    pub fn identity(&self) -> Key {
        Key::default().with(self.0.digest(STATE).unwrap_or_default())
    }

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

/// Boots a guest, and saves it in `directory`.
///
/// Its memory is copied to the disk only afterwards. A guest that ran on the disk's file would stop
/// when the disk was full, and under KVM it would hang.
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
    Entry::write(directory, PROTOCOL, &vm.protocol).map_err(BootError::of_snapshot)?;
    Entry::write(directory, QEMU, &vm.qmp.version()).map_err(BootError::of_snapshot)?;
    Entry::write(directory, WARNINGS, vm.console().warnings.found()).map_err(BootError::of_snapshot)
}

/// The file for the saved memory. A disk without room is found out before the boot.
fn create_on_disk(cache: &Cache, directory: &Path) -> Result<File> {
    if cache.free_space() < ROOM {
        return Err(Error::new(
            "write to the cache",
            cache.root().display(),
            "its disk is full",
        ));
    }
    File::create(directory.join(RAM)).context("write to the cache", directory.display())
}

fn boot(plan: &BootPlan<'_>, machine: &Machine, ram: &File) -> Result<Vm, BootError> {
    let medium = BootImage::new(BootFiles(base_files(plan, drivers(plan))?), machine)?;
    let origin = BootSource::Kernel {
        image: &plan.kernel.image(plan.entry),
        medium: &medium.path(),
        ram: Some(ram.as_raw_fd()),
    };
    let files = [medium.descriptors(), vec![ram.as_fd()]].concat();
    let mut vm = Vm::start(
        plan.qemu,
        machine,
        origin,
        &files,
        KernelConsole::hidden(plan.journal),
        plan.journal,
    )?;
    let Err(fault) = vm.await_hello() else {
        return Ok(vm);
    };

    let has_qemu_failed = matches!(fault, GuestFailure::Stopped)
        && vm
            .qemu
            .wait(Duration::from_secs(1))
            .is_some_and(|status| !status.success());
    let mut failure = plan.failed_boot(&mut vm, fault);
    // QEMU may only object to the memory file, and whoever reads the console wants to see that
    // boot.
    if failure.fallback == Fallback::Nothing && (has_qemu_failed || plan.console.is_read()) {
        failure.fallback = Fallback::Snapshot;
    }
    Err(failure)
}

/// What the kernel still does in the background, every restored guest would do again.
fn await_idle(qemu: &Process) {
    const LOOK: Duration = Duration::from_millis(100);
    for _ in 0..40 {
        let before = qemu.cpu_time();
        std::thread::sleep(LOOK);
        if qemu.cpu_time().saturating_sub(before) <= LOOK / 5 {
            return;
        }
    }
}

fn save_state(vm: &mut Vm, directory: &Path) -> io::Result<()> {
    let mut state = Vec::new();
    begin_migration(vm, "migrate")?.read_to_end(&mut state)?;
    if vm.qmp.call("query-migrate", json!({}))?["status"] != "completed" {
        return Err(io::Error::other("QEMU's migration failed"));
    }
    std::fs::write(directory.join(STATE), state)
}

/// Starts a migration, in or out, and gives the stream that it uses.
fn begin_migration(vm: &mut Vm, command: &str) -> io::Result<UnixStream> {
    let stream = vm.qmp.begin_migration(command)?;
    vm.qmp.answer()?;
    Ok(stream)
}

/// Unlike `write_all`, this raises no `SIGPIPE`, which a user of the library may not have ignored.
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
    use crate::settings::{Forward, Transport};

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
            machine.network = Some(vec![Forward {
                host: 8080,
                guest: 80,
            }]);
            machine.is_quiet = false;
        });
        assert_eq!(other_job, key_of("9.0", |_| {}));
    }
}
