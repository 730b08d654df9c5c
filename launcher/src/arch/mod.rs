//! The table of what differs between the guest architectures.

pub(crate) mod trial_guests;

use std::fmt;
use std::str::FromStr;

use self::trial_guests::TrialGuest;
use crate::error::Error;
use crate::version::Version;

/// A guest's architecture.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Arch {
    /// x86-64.
    Amd64,
    /// AArch64.
    Arm64,
    /// 64-bit RISC-V.
    Riscv64,
}

/// One row of the table.
pub(crate) struct ArchTraits {
    /// As Debian and Go spell it.
    pub name: &'static str,
    /// As Rust, QEMU and `uname` spell it.
    pub machine_name: &'static str,
    pub elf_machine: u16,
    pub qemu_package: &'static str,
    pub qemu_machine: &'static str,
    /// The same machine, with the options that it needs under KVM.
    pub kvm_machine: &'static str,
    /// The limits of the machine types for which they are known.
    pub device_slots: &'static [DeviceSlots],
    pub trial_guest: TrialGuest,
    /// The model for emulation. `None` leaves QEMU's default, since 7.2 has no `max` for riscv64.
    pub emulated_cpu: Option<&'static str>,
    /// The machine's first serial port, as the kernel names it.
    pub serial: &'static str,
    pub serial_config: &'static str,
    /// The kernel arguments that help under emulation, for a kernel of this version.
    pub emulation_arguments: fn(Version) -> &'static [&'static str],
    /// Where a build tree keeps the bootable image.
    pub built_image: &'static str,
    pub init: &'static [u8],
}

/// How many virtio devices a QEMU machine type has room for on each bus.
pub(crate) struct DeviceSlots {
    /// The names of the machine types, up to the first `-` or `,`.
    pub families: &'static [&'static str],
    /// The free slots of the root PCI bus, of 32. `None` if the machine has no such bus by default.
    pub pci: Option<usize>,
    /// The virtio-mmio transports. `None` if the machine has none.
    pub mmio: Option<usize>,
}

const AMD64: ArchTraits = ArchTraits {
    name: "amd64",
    machine_name: "x86_64",
    elf_machine: goblin::elf::header::EM_X86_64,
    qemu_package: "qemu-system-x86",
    qemu_machine: "q35",
    kvm_machine: "q35",
    device_slots: &[
        // The host bridge and the ISA bridge take one slot each.
        DeviceSlots {
            families: &["q35", "pc"],
            pci: Some(30),
            mmio: None,
        },
        DeviceSlots {
            families: &["microvm"],
            pci: None,
            mmio: Some(24),
        },
    ],
    trial_guest: trial_guests::AMD64,
    // These two features make kernel and libc copy with `rep movsb`, which QEMU emulates byte by
    // byte.
    emulated_cpu: Some("max,-erms,-fsrm"),
    serial: "ttyS0",
    serial_config: "CONFIG_SERIAL_8250_CONSOLE",
    // The timer check fails on a busy host, and panics. Patching the locks out for one CPU takes
    // longer than it saves.
    emulation_arguments: |_| &["no_timer_check", "noreplace-smp"],
    built_image: "arch/x86/boot/bzImage",
    init: include_bytes!("../../inits/init-amd64"),
};

const ARM64: ArchTraits = ArchTraits {
    name: "arm64",
    machine_name: "aarch64",
    elf_machine: goblin::elf::header::EM_AARCH64,
    qemu_package: "qemu-system-arm",
    qemu_machine: "virt",
    // The interrupt controller must be the host's.
    kvm_machine: "virt,gic-version=max",
    device_slots: &[DeviceSlots {
        families: &["virt"],
        pci: Some(31),
        mmio: Some(32),
    }],
    trial_guest: trial_guests::ARM64,
    // Pointer authentication is emulated on every function call. The vector extensions make QEMU
    // translate the kernel several times over, once for each state that they can be in.
    emulated_cpu: Some("max,pauth=off,sve=off,sme=off"),
    serial: "ttyAMA0",
    serial_config: "CONFIG_SERIAL_AMBA_PL011_CONSOLE",
    // Code stays read-only, but the rest of memory is mapped in blocks rather than page by page.
    // Linux 6.18 gave that another name, and made `on` mean the slow way.
    emulation_arguments: |version| {
        if version < Version::new(6, 18) {
            &["rodata=on"]
        } else {
            &["rodata=noalias"]
        }
    },
    built_image: "arch/arm64/boot/Image",
    init: include_bytes!("../../inits/init-arm64"),
};

const RISCV64: ArchTraits = ArchTraits {
    name: "riscv64",
    machine_name: "riscv64",
    elf_machine: goblin::elf::header::EM_RISCV,
    qemu_package: "qemu-system-misc",
    qemu_machine: "virt",
    kvm_machine: "virt",
    device_slots: &[DeviceSlots {
        families: &["virt"],
        pci: Some(31),
        mmio: Some(8),
    }],
    trial_guest: trial_guests::RISCV64,
    emulated_cpu: None,
    serial: "ttyS0",
    serial_config: "CONFIG_SERIAL_8250_CONSOLE",
    // Three levels of page tables, as on most real boards, are quicker to walk than five.
    emulation_arguments: |_| &["no4lvl"],
    built_image: "arch/riscv/boot/Image",
    init: include_bytes!("../../inits/init-riscv64"),
};

impl Arch {
    /// Every supported architecture.
    pub const ALL: &[Arch] = &[Arch::Amd64, Arch::Arm64, Arch::Riscv64];

    /// The architecture of this machine, if guests can have it.
    pub fn host() -> Option<Arch> {
        std::env::consts::ARCH.parse().ok()
    }

    /// `arch`, or else the host's, or else the commonest.
    pub(crate) fn or_host(arch: Option<Arch>) -> Arch {
        arch.or(Arch::host()).unwrap_or(Arch::Amd64)
    }

    pub(crate) fn traits(self) -> &'static ArchTraits {
        match self {
            Arch::Amd64 => &AMD64,
            Arch::Arm64 => &ARM64,
            Arch::Riscv64 => &RISCV64,
        }
    }

    pub(crate) fn from_elf(machine: u16) -> Option<Arch> {
        Arch::ALL
            .iter()
            .copied()
            .find(|arch| arch.traits().elf_machine == machine)
    }

    pub(crate) fn is_host(self) -> bool {
        Arch::host() == Some(self)
    }

    /// Debian's name for the library directories, such as `aarch64-linux-gnu`.
    pub(crate) fn multiarch(self) -> String {
        format!("{}-linux-gnu", self.traits().machine_name)
    }
}

impl fmt::Display for Arch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.traits().name)
    }
}

impl FromStr for Arch {
    type Err = Error;

    /// Takes Debian's name (`amd64`) or Rust's (`x86_64`).
    fn from_str(name: &str) -> Result<Arch, Error> {
        let named = |arch: &Arch| [arch.traits().name, arch.traits().machine_name].contains(&name);
        let unknown = || {
            Error::new(
                "use the architecture",
                name,
                "it is not amd64, arm64 or riscv64",
            )
        };
        Arch::ALL.iter().copied().find(named).ok_or_else(unknown)
    }
}

/// Stores an [`Arch`] by its name, which keeps serde out of the public API.
pub(crate) mod by_name {
    use serde::{Deserialize, Deserializer, Serializer};

    use super::Arch;

    pub fn serialize<S: Serializer>(arch: &Arch, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(arch)
    }

    pub fn deserialize<'a, D: Deserializer<'a>>(from: D) -> Result<Arch, D::Error> {
        String::deserialize(from)?
            .parse()
            .map_err(serde::de::Error::custom)
    }
}
