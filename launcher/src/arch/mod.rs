//! The guest architectures, with a table of the names and settings that differ between them.

pub(crate) mod trial_guests;

use std::fmt;
use std::str::FromStr;

use self::trial_guests::KvmTrialGuest;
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

/// The fixed facts about one guest architecture: its names, its QEMU settings, and the launcher's
/// built-in init for it.
pub(crate) struct ArchProperties {
    /// The architecture's name in Debian and Go, such as `amd64`.
    pub name: &'static str,
    /// The architecture's name in Rust, QEMU and `uname -m`, such as `x86_64`.
    pub machine_name: &'static str,
    /// The value of `e_machine` in ELF headers.
    pub elf_machine: u16,
    /// The Debian package that contains QEMU for this architecture.
    pub qemu_package: &'static str,
    /// QEMU's machine type for guests, unless the user names another.
    pub qemu_machine: &'static str,
    /// The value of QEMU's `-machine` option under KVM: `qemu_machine`, plus any options that KVM
    /// needs.
    pub kvm_machine: &'static str,
    /// How many virtio devices each machine type can have. A machine type whose limits are unknown
    /// is not listed.
    pub device_slots: &'static [DeviceSlots],
    pub trial_guest: KvmTrialGuest,
    /// The CPU model under emulation. `None` means QEMU's default, since QEMU 7.2 has no `max`
    /// model for riscv64.
    pub emulated_cpu: Option<&'static str>,
    /// The kernel's name for the machine's first serial port.
    pub serial: &'static str,
    /// The kernel configuration option for a console on that serial port.
    pub serial_config: &'static str,
    /// Returns the kernel arguments that make a kernel of this version faster or more reliable
    /// under emulation.
    pub emulation_arguments: fn(Version) -> &'static [&'static str],
    /// The path of the bootable image in a kernel build tree.
    pub built_image: &'static str,
    /// The executable of the launcher's built-in init, which is the guest's PID 1 by default.
    pub init: &'static [u8],
}

/// How many virtio devices a QEMU machine type has room for on each bus.
pub(crate) struct DeviceSlots {
    /// The QEMU machine types to which these limits apply. The value of `-machine` is compared only
    /// up to its first `-` or `,`, so `virt` also matches `virt-7.2`.
    pub families: &'static [&'static str],
    /// How many of the 32 slots on the root PCI bus are free. `None` if the machine has no PCI bus
    /// by default.
    pub pci: Option<usize>,
    /// The number of virtio-mmio transports, each of which takes one device. `None` if the machine
    /// has none.
    pub mmio: Option<usize>,
}

const AMD64: ArchProperties = ArchProperties {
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
    // Turn off the `erms` and `fsrm` features for speed. With those features, the kernel and libc
    // copy memory with `rep movsb`, which QEMU emulates byte by byte.
    emulated_cpu: Some("max,-erms,-fsrm"),
    serial: "ttyS0",
    serial_config: "CONFIG_SERIAL_8250_CONSOLE",
    // `no_timer_check` skips the kernel's timer check, which fails on a busy host and causes a
    // panic. `noreplace-smp` stops a kernel on one CPU from patching out its `lock` prefixes, which
    // takes longer than it saves.
    emulation_arguments: |_| &["no_timer_check", "noreplace-smp"],
    built_image: "arch/x86/boot/bzImage",
    init: include_bytes!("../../inits/init-amd64"),
};

const ARM64: ArchProperties = ArchProperties {
    name: "arm64",
    machine_name: "aarch64",
    elf_machine: goblin::elf::header::EM_AARCH64,
    qemu_package: "qemu-system-arm",
    qemu_machine: "virt",
    // Under KVM, the guest's interrupt controller must have the same version as the host's.
    kvm_machine: "virt,gic-version=max",
    device_slots: &[DeviceSlots {
        families: &["virt"],
        pci: Some(31),
        mmio: Some(32),
    }],
    trial_guest: trial_guests::ARM64,
    // Turn off two slow features. Pointer authentication (`pauth`) would be emulated on every
    // function call. The vector extensions (`sve`, `sme`) would make QEMU translate the kernel
    // several times over, once for each state that the extensions can be in.
    emulated_cpu: Some("max,pauth=off,sve=off,sme=off"),
    serial: "ttyAMA0",
    serial_config: "CONFIG_SERIAL_AMBA_PL011_CONSOLE",
    // With `rodata=on`, the kernel's code stays read-only, but the rest of memory is mapped in
    // large blocks, which is faster than page by page. Linux 6.18 renamed that mode to `noalias`,
    // and made `on` select page-by-page mappings.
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

const RISCV64: ArchProperties = ArchProperties {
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
    // `no4lvl` limits the kernel to three levels of page tables, as on most real boards. QEMU walks
    // three levels faster than five.
    emulation_arguments: |_| &["no4lvl"],
    built_image: "arch/riscv/boot/Image",
    init: include_bytes!("../../inits/init-riscv64"),
};

impl Arch {
    /// Every supported architecture.
    pub const ALL: &[Arch] = &[Arch::Amd64, Arch::Arm64, Arch::Riscv64];

    /// Returns the architecture of this machine, if it is one that guests can have.
    pub fn host() -> Option<Arch> {
        std::env::consts::ARCH.parse().ok()
    }

    /// Returns `arch` if it is given, or else the host's architecture, or amd64 on an unsupported
    /// host.
    pub(crate) fn or_host(arch: Option<Arch>) -> Arch {
        arch.or(Arch::host()).unwrap_or(Arch::Amd64)
    }

    pub(crate) fn traits(self) -> &'static ArchProperties {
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

    /// Returns Debian's name for this architecture's library directories, such as
    /// `aarch64-linux-gnu`.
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

    /// Parses Debian's name (`amd64`) or Rust's name (`x86_64`) of an architecture, and fails for
    /// any other text.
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

/// Serializes an [`Arch`] as its name, for `#[serde(with)]`. Deriving the traits instead would make
/// serde part of the public API.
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
