//! Choosing the virtual devices of a run, from those that both the kernel and QEMU support.

use std::fmt::Display;
use std::path::PathBuf;

use super::inputs::RunInputs;
use super::kernel::Kernel;
use crate::arch::Arch;
use crate::error::{Error, Result};
use crate::linux::image::KernelFeatures;
use crate::linux::{Driver, DriverSupport};
use crate::settings::{MachineSpec, Transport};

/// The kinds of virtual device that a run uses, which both the kernel and QEMU support.
pub struct DeviceSelection {
    /// The kind of port over which the launcher talks to the guest's init: virtio (on PCI or MMIO)
    /// or ISA serial.
    pub transport: Transport,
    pub boot_medium: BootMedium,
    nine_p: NinePSupport,
}

/// The kind of file system that the kernel mounts as its first root, and starts the init from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BootMedium {
    Initramfs,
    /// A 9p share, for a kernel without initramfs support.
    NineP,
    /// An ext2 disk, for a kernel with neither initramfs support nor built-in 9p.
    Disk,
}

/// Whether the guest can mount host directories over 9p, and if not, what is missing.
enum NinePSupport {
    Available,
    /// The kernel does not have this driver.
    KernelLacks(Driver),
    /// The QEMU at this path was built without 9p.
    QemuLacks(PathBuf),
}

impl DeviceSelection {
    /// Chooses the devices for the kernel and QEMU in `inputs`. Fails if the kernel cannot use the
    /// transport that `machine` asks for.
    pub fn choose(machine: &MachineSpec, inputs: &RunInputs) -> Result<Self> {
        let RunInputs {
            kernel,
            qemu,
            cache,
            ..
        } = inputs;
        let support = |driver| kernel.support(driver);
        let transport = match machine.transport {
            Some(chosen) => check_transport(chosen, kernel)?,
            None => best_transport(machine.model.as_deref(), kernel.arch, support),
        };
        let needed = [
            Driver::NineP,
            Driver::NinePTransport,
            Driver::bus(transport),
        ];
        let nine_p = match needed.into_iter().find(|&driver| !kernel.has(driver)) {
            Some(driver) => NinePSupport::KernelLacks(driver),
            None if qemu.has_9p(cache) => NinePSupport::Available,
            None => NinePSupport::QemuLacks(qemu.path.clone()),
        };
        let has_9p = matches!(nine_p, NinePSupport::Available);
        let boot_medium = boot_medium(kernel.features, support, transport, has_9p);
        Ok(Self {
            transport,
            boot_medium,
            nine_p,
        })
    }

    /// Whether the guest can mount host directories over 9p.
    pub fn has_9p(&self) -> bool {
        matches!(self.nine_p, NinePSupport::Available)
    }

    /// Fails with an error about sharing `directory` unless 9p is available.
    pub fn require_9p(&self, kernel: &Kernel, directory: impl Display) -> Result<()> {
        match &self.nine_p {
            NinePSupport::Available => Ok(()),
            NinePSupport::KernelLacks(driver) => kernel.require(*driver, "share", directory),
            NinePSupport::QemuLacks(qemu) => {
                let cause = format!("this QEMU, {}, is built without 9p", qemu.display());
                let remedy = "name a QEMU that has it with -qemuBin, or use -workdir and -output";
                Err(Error::new("share", directory, cause).with_remedy(remedy))
            }
        }
    }
}

/// Chooses an initramfs if the kernel supports one, and otherwise a root file system whose drivers
/// are all built in.
fn boot_medium(
    features: KernelFeatures,
    support: impl Fn(Driver) -> DriverSupport,
    transport: Transport,
    has_9p: bool,
) -> BootMedium {
    let is_built_in = |driver: Driver| support(driver) == DriverSupport::BuiltIn;
    if features.initramfs || !is_built_in(Driver::bus(transport)) {
        BootMedium::Initramfs
    } else if has_9p && is_built_in(Driver::NineP) && is_built_in(Driver::NinePTransport) {
        BootMedium::NineP
    } else if features.ext2 && is_built_in(Driver::Block) {
        BootMedium::Disk
    } else {
        BootMedium::Initramfs
    }
}

/// Returns `chosen`, the transport that the user selected with `-transport`. Fails if the kernel is
/// known not to support that transport.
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
    // Check the drivers only if the kernel came with its modules. Otherwise the launcher can only
    // guess which drivers the kernel has, so it trusts the user's choice.
    if kernel.modules.is_some() {
        kernel.require(Driver::bus(chosen), "use", flag)?;
        kernel.require(Driver::Console, "use", flag)?;
    }
    Ok(chosen)
}

/// Chooses the default transport: virtio if the kernel has the drivers, and otherwise ISA serial
/// ports on amd64.
fn best_transport(
    model: Option<&str>,
    arch: Arch,
    support: impl Fn(Driver) -> DriverSupport,
) -> Transport {
    if arch != Arch::Amd64 {
        let is_mmio_as_good = support(Driver::Mmio) <= support(Driver::Pci);
        return if is_mmio_as_good {
            Transport::Mmio
        } else {
            Transport::Pci
        };
    }
    let is_microvm = model.is_some_and(|model| model.starts_with("microvm"));
    let virtio = if is_microvm {
        Transport::Mmio
    } else {
        Transport::Pci
    };
    let has = |driver| support(driver) != DriverSupport::Missing;
    if has(Driver::bus(virtio)) && has(Driver::Console) {
        virtio
    } else {
        Transport::Isa
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use Driver::{Block, Console, Mmio, NinePTransport, Pci};

    /// Returns a fake kernel's driver support, for tests. The kernel has only the given drivers.
    fn drivers<'a>(
        built_in: &'a [Driver],
        modules: &'a [Driver],
    ) -> impl Fn(Driver) -> DriverSupport + 'a {
        move |driver| match (built_in.contains(&driver), modules.contains(&driver)) {
            (true, _) => DriverSupport::BuiltIn,
            (_, true) => DriverSupport::Module,
            _ => DriverSupport::Missing,
        }
    }

    #[test]
    fn amd64_uses_virtio_on_the_machines_bus_and_falls_back_to_serial_ports() {
        for (model, modules, expected) in [
            (None, &[Pci, Mmio, Console][..], Transport::Pci),
            (
                Some("microvm,rtc=on"),
                &[Pci, Mmio, Console],
                Transport::Mmio,
            ),
            (Some("microvm"), &[Pci, Console], Transport::Isa),
            (None, &[Pci], Transport::Isa),
        ] {
            let chosen = best_transport(model, Arch::Amd64, drivers(&[], modules));
            assert_eq!(chosen, expected, "{model:?} {modules:?}");
        }
    }

    #[test]
    fn other_architectures_use_mmio_unless_pci_is_better_supported() {
        for arch in [Arch::Arm64, Arch::Riscv64] {
            let choose = |built_in, modules| best_transport(None, arch, drivers(built_in, modules));
            assert_eq!(choose(&[Pci, Mmio], &[]), Transport::Mmio);
            assert_eq!(choose(&[Pci], &[Mmio]), Transport::Pci);
            assert_eq!(choose(&[], &[Pci]), Transport::Pci);
        }
    }

    #[test]
    fn a_kernel_without_initramfs_boots_from_9p_or_else_from_a_disk() {
        let all = [Pci, Driver::NineP, NinePTransport, Block];
        let choose = |initramfs, built_in, has_9p| {
            let features = KernelFeatures {
                initramfs,
                ext2: true,
                autofs: false,
            };
            boot_medium(features, drivers(built_in, &all), Transport::Pci, has_9p)
        };
        assert_eq!(choose(true, &all, true), BootMedium::Initramfs);
        assert_eq!(choose(false, &all, true), BootMedium::NineP);
        assert_eq!(choose(false, &all, false), BootMedium::Disk);
        // A driver that is a module cannot be loaded before the root is mounted.
        assert_eq!(choose(false, &[Pci, Block], true), BootMedium::Disk);
        assert_eq!(choose(false, &all[1..], true), BootMedium::Initramfs);
    }
}
