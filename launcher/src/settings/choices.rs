//! The settings that take one of a few values.

use std::fmt;
use std::str::FromStr;

use crate::error::Error;

/// How QEMU executes the guest's code: with KVM, or by emulation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Accelerator {
    /// KVM if a short test guest shows that it works, and otherwise emulation.
    #[default]
    Auto,
    /// KVM, without testing it first. If KVM is unavailable, the run fails.
    Kvm,
    /// QEMU's emulation.
    Tcg,
}

impl fmt::Display for Accelerator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Auto => "auto",
            Self::Kvm => "kvm",
            Self::Tcg => "tcg",
        })
    }
}

impl FromStr for Accelerator {
    type Err = Error;

    /// Parses `auto`, `kvm` or `tcg`, in any case.
    ///
    /// # Errors
    ///
    /// Fails for any other name.
    fn from_str(name: &str) -> Result<Self, Error> {
        match &*name.trim().to_lowercase() {
            "auto" => Ok(Self::Auto),
            "kvm" => Ok(Self::Kvm),
            "tcg" => Ok(Self::Tcg),
            _ => Err(Error::new(
                "use the accelerator",
                name,
                "it is not auto, kvm or tcg",
            )),
        }
    }
}

/// The kind of bus through which the guest's virtual devices are attached.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Transport {
    /// Serial ports, on amd64 only. They need no virtio, and are slow.
    Isa,
    /// Virtio over PCI.
    Pci,
    /// Virtio over memory-mapped I/O.
    Mmio,
}

/// The guest's access to a shared directory or a disk image: whether its writes reach the host.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// The host's files do not change.
    ReadOnly,
    /// The guest writes to the host's files.
    ReadWrite,
}
