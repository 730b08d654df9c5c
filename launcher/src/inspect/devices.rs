//! The devices that the kernel and QEMU have in common.

use std::fmt::Display;
use std::path::PathBuf;

use super::inputs::Inputs;
use super::kernel::Kernel;
use crate::arch::Arch;
use crate::error::{Error, Result};
use crate::linux::{Driver, Support};
use crate::settings::{MachineSpec, Transport};

pub struct Devices {
    pub transport: Transport,
    pub boot_medium: BootMedium,
    nine_p: NineP,
}

/// Where the kernel finds its init.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BootMedium {
    Initramfs,
    NineP,
    Disk,
}

/// Whether the guest can mount the host's directories.
enum NineP {
    Present,
    KernelLacks(Driver),
    QemuLacks(PathBuf),
}

impl Devices {
    pub fn choose(machine: &MachineSpec, inputs: &Inputs) -> Result<Self> {
        let Inputs {
            kernel,
            qemu,
            cache,
            ..
        } = inputs;
        let transport = match machine.transport {
            Some(chosen) => check_transport(chosen, kernel)?,
            None => best_transport(machine, kernel),
        };
        let needed = [
            Driver::NineP,
            Driver::NinePTransport,
            Driver::bus(transport),
        ];
        let nine_p = match needed.into_iter().find(|&driver| !kernel.has(driver)) {
            Some(driver) => NineP::KernelLacks(driver),
            None if qemu.has_9p(cache) => NineP::Present,
            None => NineP::QemuLacks(qemu.path.clone()),
        };
        let boot_medium = boot_medium(kernel, transport, matches!(nine_p, NineP::Present));
        Ok(Self {
            transport,
            boot_medium,
            nine_p,
        })
    }

    pub fn has_9p(&self) -> bool {
        matches!(self.nine_p, NineP::Present)
    }

    /// Refuses to share `directory` unless there is 9p.
    pub fn require_9p(&self, kernel: &Kernel, directory: impl Display) -> Result<()> {
        match &self.nine_p {
            NineP::Present => Ok(()),
            NineP::KernelLacks(driver) => kernel.require(*driver, "share", directory),
            NineP::QemuLacks(qemu) => {
                let cause = format!("this QEMU, {}, is built without 9p", qemu.display());
                let remedy = "name a QEMU that has it with -qemuBin, or use -workdir and -output";
                Err(Error::new("share", directory, cause).with_remedy(remedy))
            }
        }
    }
}

fn boot_medium(kernel: &Kernel, transport: Transport, has_9p: bool) -> BootMedium {
    let is_built_in = |driver: Driver| kernel.support(driver) == Support::BuiltIn;
    if kernel.features.initramfs || !is_built_in(Driver::bus(transport)) {
        BootMedium::Initramfs
    } else if has_9p && is_built_in(Driver::NineP) && is_built_in(Driver::NinePTransport) {
        BootMedium::NineP
    } else if kernel.features.ext2 && is_built_in(Driver::Block) {
        BootMedium::Disk
    } else {
        BootMedium::Initramfs
    }
}

fn check_transport(chosen: Transport, kernel: &Kernel) -> Result<Transport> {
    let flag = match chosen {
        Transport::Isa if kernel.arch == Arch::Amd64 => return Ok(chosen),
        Transport::Isa => {
            let cause = format!("{} has no ISA bus", kernel.arch);
            return Err(Error::new("use", "-transport isa", cause));
        }
        Transport::Pci => "-transport pci",
        Transport::Mmio => "-transport mmio",
    };
    // Without its modules' list, what a kernel has is only a guess, and the user may know better.
    if kernel.modules.is_some() {
        kernel.require(Driver::bus(chosen), "use", flag)?;
        kernel.require(Driver::Console, "use", flag)?;
    }
    Ok(chosen)
}

fn best_transport(machine: &MachineSpec, kernel: &Kernel) -> Transport {
    if kernel.arch != Arch::Amd64 {
        let is_mmio_as_good = kernel.support(Driver::Mmio) <= kernel.support(Driver::Pci);
        return if is_mmio_as_good {
            Transport::Mmio
        } else {
            Transport::Pci
        };
    }
    let is_microvm = machine
        .model
        .as_deref()
        .is_some_and(|model| model.starts_with("microvm"));
    let virtio = if is_microvm {
        Transport::Mmio
    } else {
        Transport::Pci
    };
    if kernel.has(Driver::bus(virtio)) && kernel.has(Driver::Console) {
        virtio
    } else {
        Transport::Isa
    }
}
