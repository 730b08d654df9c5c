//! A machine, checked before QEMU is asked for it.

use std::ffi::OsString;
use std::net::{Ipv4Addr, TcpListener};

use super::disk::Disk;
use crate::arch::Arch;
use crate::error::{Error, Result};
use crate::host::{UserNamespace, processor};
use crate::inspect::{BootMedium, Devices, Kernel};
use crate::linux::Driver;
use crate::payload::Export;
use crate::settings::{ConsoleSpec, Forward, MachineSpec, Transport};
use crate::version::Version;

#[derive(Clone, Debug)]
pub struct Machine {
    pub arch: Arch,
    pub kvm: bool,
    /// On amd64, the rate of the time stamp counter under emulation.
    pub counter_mhz: Option<u32>,
    pub model: String,
    pub cpu: Option<String>,
    /// In MiB.
    pub memory: u64,
    pub smp: u32,
    pub transport: Transport,
    pub link: InitConnection,
    pub exports: Vec<Export>,
    /// The directories with the kernel's own files.
    pub kernel_exports: Vec<Export>,
    /// The user namespace in which QEMU reads the owners of files.
    pub user_namespace: Option<UserNamespace>,
    pub boot_medium: BootMedium,
    /// A disk without an image reads as zeros, and holds the place of one in a snapshot.
    pub disks: Vec<Option<Disk>>,
    /// The forwarded ports, if there is a network.
    pub network: Option<Vec<Forward>>,
    pub gdb: Option<u16>,
    pub kernel_version: Version,
    /// Nobody reads the console, so the kernel's ordinary boot messages are left out.
    pub is_quiet: bool,
    /// The user's own.
    pub kernel_arguments: Vec<String>,
    pub qemu_arguments: Vec<OsString>,
}

/// How the launcher talks to the init.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InitConnection {
    /// In frames.
    Channel,
    /// Over this many consoles, as a standalone init does.
    Consoles(usize),
}

/// The consoles of a standalone init that carry its standard streams. Each further console carries
/// one output file.
pub const STREAM_CONSOLES: usize = 2;

/// The settings, and the results of earlier stages, from which a [`Machine`] is built.
pub struct MachineInputs<'a> {
    pub spec: &'a MachineSpec,
    pub console: &'a ConsoleSpec,
    pub kernel: &'a Kernel,
    pub kernel_arguments: &'a [String],
    pub devices: &'a Devices,
    /// The host directories that the job mounts over 9p.
    pub exports: &'a [Export],
    /// The host directories with the kernel's modules and other files.
    pub kernel_exports: &'a [Export],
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
        let link = match inputs.standalone_outputs {
            Some(outputs) => consoles(outputs, devices.transport)?,
            None => InitConnection::Channel,
        };
        let machine = Self {
            link,
            exports: inputs.exports.to_vec(),
            kernel_exports: inputs.kernel_exports.to_vec(),
            user_namespace: inputs.user_namespace.cloned(),
            boot_medium: devices.boot_medium,
            disks: Disk::open_all(&spec.disks)?.into_iter().map(Some).collect(),
            kernel_version: Version::of(&kernel.release),
            is_quiet: !inputs.console.is_read(),
            kernel_arguments: inputs.kernel_arguments.to_vec(),
            ..Self::bare(spec, kernel.arch, devices.transport)
        };
        machine.check_slots()?;
        Ok(machine)
    }

    /// The machine for `spec`, with nothing of a kernel or a job.
    pub(super) fn bare(spec: &MachineSpec, arch: Arch, transport: Transport) -> Self {
        let usual_model = match (arch, transport) {
            // q35 has no place for memory-mapped devices.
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
            link: InitConnection::Channel,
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

    /// The same devices with nothing of this job behind them, as a snapshot holds them.
    pub fn template(&self, empty: &Export) -> Self {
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

    /// The disks that have an image.
    pub fn images(&self) -> impl Iterator<Item = &Disk> {
        self.disks.iter().flatten()
    }

    pub fn has_writable_export(&self) -> bool {
        self.exports.iter().any(|export| export.writable)
    }
}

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

fn check_ports(spec: &MachineSpec) -> Result<()> {
    // All are held at once, so that one port given twice is found too.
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

/// The consoles of a standalone init with this many output files.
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
