//! The ways to start a guest, and the choice among them.

use crate::cache::Cache;
use crate::inspect::BootMedium;
use crate::linux::{Driver, Support};
use crate::machine::{InitConnection, Machine};
use crate::payload::Payload;
use crate::settings::{KernelSpec, StartSpec, Transport};

/// A guest that is restored from a tmpfs takes room there for each page that it touches first.
const ROOM_IN_MEMORY: u64 = 32 << 20;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum StartMode {
    /// Restore a snapshot, which is made first if there is none, and send the job.
    Warm,
    /// Boot, because no snapshot can serve.
    Cold { reason: String },
    /// Boot with the program as the init.
    Standalone,
}

impl StartMode {
    pub fn choose(
        spec: StartSpec,
        kernel: &KernelSpec,
        machine: &Machine,
        payload: &Payload<'_>,
    ) -> Self {
        if machine.link != InitConnection::Channel {
            return Self::Standalone;
        }
        let reason = if spec.cold {
            "-cold was given"
        } else if !machine.qemu_arguments.is_empty() {
            "a snapshot cannot know what -qemuArg adds"
        } else if machine.gdb.is_some() {
            "-gdb holds the guest at its first instruction"
        } else if spec.keep_initramfs {
            "-keepInitramfs was given"
        } else if machine.boot_medium != BootMedium::Initramfs {
            "this kernel takes no initramfs, and a snapshot cannot hold the root that stands in"
        } else if machine.transport == Transport::Isa {
            "a serial port is too slow to carry the job"
        } else if !machine.disks.is_empty()
            && let Some(reason) = early_reader(kernel, payload)
        {
            reason
        } else {
            return Self::with_cache(&payload.inputs.cache);
        };
        Self::Cold {
            reason: reason.into(),
        }
    }

    fn with_cache(cache: &Cache) -> Self {
        if let Some(error) = cache.unusable() {
            return Self::Cold {
                reason: format!("the cache is of no use: {error}"),
            };
        }
        if cache.is_in_memory() && cache.free_space() < ROOM_IN_MEMORY {
            return Self::Cold {
                reason: "the cache lies in memory, and that is full".into(),
            };
        }
        Self::Warm
    }

    /// Why no snapshot serves, if none does.
    pub fn cold_reason(&self) -> Option<&str> {
        match self {
            Self::Warm => None,
            Self::Cold { reason } => Some(reason),
            Self::Standalone => Some("a -standalone init is part of the boot"),
        }
    }
}

/// A snapshot's disks are empty stand-ins, so nothing may read them before the job.
fn early_reader(kernel: &KernelSpec, payload: &Payload<'_>) -> Option<&'static str> {
    if payload.inputs.kernel.support(Driver::Block) == Support::BuiltIn {
        Some("this kernel reads its disks while booting")
    } else if payload.inputs.programs.init.is_some() || !kernel.added_modules.is_empty() {
        Some("the disks may be read before the job")
    } else {
        None
    }
}
