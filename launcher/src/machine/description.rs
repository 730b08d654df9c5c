//! The description of a virtual machine, and the checks that run before QEMU is started.

use std::ffi::OsString;
use std::net::{Ipv4Addr, TcpListener};

use super::disk::AttachedDisk;
use crate::arch::Arch;
use crate::error::{Error, Result};
use crate::host::{UserNamespace, processor};
use crate::inspect::{BootMedium, DeviceSelection, Kernel};
use crate::linux::Driver;
use crate::payload::NinePExport;
use crate::settings::{ConsoleSpec, MachineSpec, PortForward, Transport};
use crate::version::Version;

/// The virtual hardware of a guest, and its kernel's arguments. QEMU's command line is derived from
/// this alone.
#[derive(Clone, Debug)]
pub struct Machine {
    pub arch: Arch,
    /// Whether the guest runs under KVM rather than emulation.
    pub kvm: bool,
    /// On amd64, the frequency of the time stamp counter under emulation.
    pub counter_mhz: Option<u32>,
    /// QEMU's machine type, such as `q35`.
    pub model: String,
    /// The CPU model, if it is not the default for the accelerator.
    pub cpu: Option<String>,
    /// The guest's memory, in MiB.
    pub memory: u64,
    /// The number of CPUs.
    pub smp: u32,
    pub transport: Transport,
    pub connection: InitConnection,
    /// The host directories that the guest mounts over 9p for the program. Each is one device.
    pub exports: Vec<NinePExport>,
    /// The host directories with the kernel's modules and other files. Each is one 9p device.
    pub kernel_exports: Vec<NinePExport>,
    /// The user namespace to run QEMU in, which changes the file owners that the guest sees.
    pub user_namespace: Option<UserNamespace>,
    pub boot_medium: BootMedium,
    /// The disks that `-disk` attaches. `None` stands for a placeholder disk that reads as zeros.
    /// Placeholders are used while a guest is booted to make a reusable snapshot.
    pub disks: Vec<Option<AttachedDisk>>,
    /// The forwarded ports, or `None` if the guest has no network.
    pub network: Option<Vec<PortForward>>,
    /// The port on which QEMU waits for a debugger.
    pub gdb: Option<u16>,
    pub kernel_version: Version,
    /// Whether the kernel's ordinary boot messages are suppressed, because nobody reads the
    /// console.
    pub is_quiet: bool,
    /// The kernel arguments that the user has added.
    pub kernel_arguments: Vec<String>,
    /// The QEMU arguments that the user has added.
    pub qemu_arguments: Vec<OsString>,
}

/// How the launcher communicates with the guest's init.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InitConnection {
    /// With the launcher's binary protocol, whose messages all share one virtio or serial port.
    Channel,
    /// With plain byte streams over this many consoles. This is for `-standalone`, where the user's
    /// program is itself the init.
    Consoles(usize),
}

/// The number of consoles that carry stdin, stdout and stderr when the user's program is itself the
/// init (`-standalone`). Each further console carries one output file.
pub const STREAM_CONSOLES: usize = 2;

/// The settings, kernel, devices and shared directories from which a [`Machine`] is built.
pub struct MachineInputs<'a> {
    pub spec: &'a MachineSpec,
    pub console: &'a ConsoleSpec,
    pub kernel: &'a Kernel,
    pub kernel_arguments: &'a [String],
    pub devices: &'a DeviceSelection,
    /// The host directories that the guest mounts over 9p for the program.
    pub exports: &'a [NinePExport],
    /// The host directories with the kernel's modules and other files.
    pub kernel_exports: &'a [NinePExport],
    pub user_namespace: Option<&'a UserNamespace>,
    /// With `-standalone`, the number of output files. Otherwise `None`.
    pub standalone_outputs: Option<usize>,
}

impl Machine {
    /// Builds the machine for a run, with KVM off. Fails if the kernel lacks a driver, if a port or
    /// a disk is not available, or if the devices do not fit.
    pub fn new(inputs: &MachineInputs<'_>) -> Result<Self> {
        let MachineInputs {
            spec,
            kernel,
            devices,
            ..
        } = inputs;
        check_drivers(spec, kernel, devices.transport)?;
        check_ports(spec)?;
        let connection = match inputs.standalone_outputs {
            Some(outputs) => consoles(outputs, devices.transport)?,
            None => InitConnection::Channel,
        };
        let machine = Self {
            connection,
            exports: inputs.exports.to_vec(),
            kernel_exports: inputs.kernel_exports.to_vec(),
            user_namespace: inputs.user_namespace.cloned(),
            boot_medium: devices.boot_medium,
            disks: AttachedDisk::open_all(&spec.disks)?
                .into_iter()
                .map(Some)
                .collect(),
            kernel_version: Version::of(&kernel.release),
            is_quiet: !inputs.console.is_read(),
            kernel_arguments: inputs.kernel_arguments.to_vec(),
            ..Self::bare(spec, kernel.arch, devices.transport)
        };
        machine.check_slots()?;
        Ok(machine)
    }

    /// Returns a machine with only the hardware that `spec` describes. It lacks the shared
    /// directories, disks and kernel arguments, which [`Self::new`] adds.
    pub(super) fn bare(spec: &MachineSpec, arch: Arch, transport: Transport) -> Self {
        let usual_model = match (arch, transport) {
            // The q35 machine has no virtio-mmio transports.
            (Arch::Amd64, Transport::Mmio) => "microvm",
            _ => arch.traits().qemu_machine,
        };
        Self {
            arch,
            kvm: false,
            counter_mhz: (arch == Arch::Amd64).then(processor::counter_mhz),
            model: spec.model.clone().unwrap_or_else(|| usual_model.into()),
            cpu: spec.cpu.clone(),
            memory: spec.memory(),
            smp: spec.smp.unwrap_or(1),
            transport,
            connection: InitConnection::Channel,
            exports: Vec::new(),
            kernel_exports: Vec::new(),
            user_namespace: None,
            boot_medium: BootMedium::Initramfs,
            disks: Vec::new(),
            network: spec.has_network().then(|| spec.publish.clone()),
            gdb: spec.gdb,
            kernel_version: Version::default(),
            is_quiet: true,
            kernel_arguments: Vec::new(),
            qemu_arguments: spec.qemu_args.clone(),
        }
    }

    /// Returns the machine of a run without flags, for unit tests.
    #[cfg(test)]
    pub fn for_test(arch: Arch, transport: Transport) -> Self {
        Self::bare(&MachineSpec::default(), arch, transport)
    }

    /// Returns the machine on which a reusable snapshot is made. It has the same devices as this
    /// machine, but they lead to nothing that belongs to this run: every 9p device exports the
    /// directory `empty`, every disk is a placeholder, and no port is forwarded.
    pub fn template(&self, empty: &NinePExport) -> Self {
        Self {
            exports: vec![empty.clone(); self.exports.len()],
            kernel_exports: vec![empty.clone(); self.kernel_exports.len()],
            user_namespace: None,
            disks: vec![None; self.disks.len()],
            network: self.network.as_ref().map(|_| Vec::new()),
            is_quiet: true,
            ..self.clone()
        }
    }

    /// Returns the disks that are not placeholders.
    pub fn images(&self) -> impl Iterator<Item = &AttachedDisk> {
        self.disks.iter().flatten()
    }

    pub fn has_writable_export(&self) -> bool {
        self.exports.iter().any(|export| export.writable)
    }
}

/// Fails if the kernel has no driver for the network or the disks that `spec` asks for.
fn check_drivers(spec: &MachineSpec, kernel: &Kernel, transport: Transport) -> Result<()> {
    if spec.has_network() {
        kernel.require(Driver::bus(transport), "attach", "a network")?;
        kernel.require(Driver::Net, "attach", "a network")?;
    }
    if let Some(disk) = spec.disks.first() {
        kernel.require(Driver::bus(transport), "attach", disk.path.display())?;
        kernel.require(Driver::Block, "attach", disk.path.display())?;
    }
    Ok(())
}

/// Fails if a host port of `-publish` or `-gdb` is already in use.
fn check_ports(spec: &MachineSpec) -> Result<()> {
    // All ports stay bound until the end, so that a port that is given twice is detected too.
    let mut held: Vec<TcpListener> = Vec::new();
    for port in spec.publish.iter().map(|ports| ports.host).chain(spec.gdb) {
        held.push(
            TcpListener::bind((Ipv4Addr::LOCALHOST, port)).map_err(|cause| {
                Error::new("listen on", format_args!("port {port}"), cause)
                    .with_remedy("choose another port")
            })?,
        );
    }
    Ok(())
}

/// Returns the consoles for a `-standalone` run, in which the user's program is itself the init.
/// Each file that is copied to the host needs its own console, and `outputs` is the number of those
/// files. Fails if the transport has too few consoles.
fn consoles(outputs: usize, transport: Transport) -> Result<InitConnection> {
    let all = if transport == Transport::Isa { 4 } else { 8 };
    if STREAM_CONSOLES + outputs > all {
        let cause = format!("-standalone has consoles for {}", all - STREAM_CONSOLES);
        return Err(Error::new(
            "bring back",
            format_args!("{outputs} files"),
            cause,
        ));
    }
    Ok(InitConnection::Consoles(STREAM_CONSOLES + outputs))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_standalone_init_has_consoles_for_six_files_or_two_on_serial_ports() {
        for (transport, max_files) in [(Transport::Pci, 6), (Transport::Isa, 2)] {
            assert_eq!(
                consoles(max_files, transport).unwrap(),
                InitConnection::Consoles(max_files + 2)
            );
            assert!(consoles(max_files + 1, transport).is_err());
        }
    }
}
