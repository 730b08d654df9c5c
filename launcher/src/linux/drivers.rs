//! The guest kernel's drivers for the virtio devices and file systems that the launcher uses.

use serde::{Deserialize, Serialize};

use crate::settings::Transport;

/// A kernel driver or file system that the launcher may need in the guest. The variants' names are
/// written to cache files, so renaming a variant would make existing caches unreadable.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Driver {
    Console,
    Pci,
    Mmio,
    NineP,
    NinePTransport,
    Overlay,
    Block,
    Net,
}

/// Whether a kernel has a driver built in, as a module, or not at all. The variants are ordered
/// from best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum DriverSupport {
    BuiltIn,
    Module,
    Missing,
}

/// The strings by which a driver is known in a kernel's modules, configuration and image.
struct DriverNames {
    module: &'static str,
    config: &'static str,
    signature: &'static [u8],
}

impl Driver {
    pub const ALL: [Driver; 8] = [
        Self::Console,
        Self::Pci,
        Self::Mmio,
        Self::NineP,
        Self::NinePTransport,
        Self::Overlay,
        Self::Block,
        Self::Net,
    ];

    fn names(self) -> DriverNames {
        match self {
            Self::Console => DriverNames {
                module: "virtio_console",
                config: "CONFIG_VIRTIO_CONSOLE",
                signature: b"virtio-portsdev\0",
            },
            Self::Pci => DriverNames {
                module: "virtio_pci",
                config: "CONFIG_VIRTIO_PCI",
                signature: b"virtio-pci\0",
            },
            Self::Mmio => DriverNames {
                module: "virtio_mmio",
                config: "CONFIG_VIRTIO_MMIO",
                signature: b"virtio,mmio\0",
            },
            Self::NineP => DriverNames {
                module: "9p",
                config: "CONFIG_9P_FS",
                signature: b"v9fs_inode_cache\0",
            },
            Self::NinePTransport => DriverNames {
                module: "9pnet_virtio",
                config: "CONFIG_NET_9P_VIRTIO",
                signature: b"9pnet_virtio\0",
            },
            Self::Overlay => DriverNames {
                module: "overlay",
                config: "CONFIG_OVERLAY_FS",
                signature: b"ovl_inode\0",
            },
            Self::Block => DriverNames {
                module: "virtio_blk",
                config: "CONFIG_VIRTIO_BLK",
                signature: b"virtio-blk\0",
            },
            Self::Net => DriverNames {
                module: "virtio_net",
                config: "CONFIG_VIRTIO_NET",
                signature: b"virtio_net\0",
            },
        }
    }

    /// Returns the driver for the bus (PCI or MMIO) to which the guest's virtio devices are
    /// attached. If `transport` is ISA serial ports, the guest's virtio devices still use PCI.
    pub fn bus(transport: Transport) -> Self {
        if transport == Transport::Mmio {
            Self::Mmio
        } else {
            Self::Pci
        }
    }

    /// Returns the name of the driver's kernel module.
    pub fn module(self) -> &'static str {
        self.names().module
    }

    /// Returns the kernel configuration option that enables the driver.
    pub fn config(self) -> &'static str {
        self.names().config
    }

    /// Returns a string that a decompressed kernel image contains only if the driver is built in.
    pub fn signature(self) -> &'static [u8] {
        self.names().signature
    }
}
