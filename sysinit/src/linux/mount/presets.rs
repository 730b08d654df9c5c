//! Preset mounts: the pseudo file systems that most Linux systems have.

use core::ffi::CStr;

use super::request::{MountArgs, is_mounted};
use crate::linux::error::Result;

const ESSENTIAL: &[PresetMount] = &[
    PresetMount::new(c"devtmpfs", c"/dev"),
    PresetMount::new(c"proc", c"/proc"),
    PresetMount::new(c"sysfs", c"/sys"),
];

pub const OPTIONAL: &[PresetMount] = &[
    PresetMount::new(c"tmpfs", c"/dev/shm"),
    PresetMount::new(c"mqueue", c"/dev/mqueue"),
    PresetMount::new(c"hugetlbfs", c"/dev/hugepages"),
    PresetMount::new(c"bpf", c"/sys/fs/bpf"),
    PresetMount::new(c"cgroup2", c"/sys/fs/cgroup"),
    PresetMount::new(c"fusectl", c"/sys/fs/fuse/connections"),
    PresetMount::new(c"pstore", c"/sys/fs/pstore"),
    PresetMount::new(c"configfs", c"/sys/kernel/config"),
    PresetMount::new(c"debugfs", c"/sys/kernel/debug"),
    PresetMount::new(c"securityfs", c"/sys/kernel/security"),
    PresetMount::new(c"tracefs", c"/sys/kernel/tracing"),
];

/// Mounts `/dev`, `/proc` and `/sys`, unless they are mounted already.
///
/// # Errors
///
/// Fails if one of the three cannot be mounted, for example with `ENODEV` if the kernel lacks
/// devtmpfs, or with `EPERM` without `CAP_SYS_ADMIN`.
pub fn essential() -> Result {
    for preset in ESSENTIAL {
        preset.mount()?;
    }
    Ok(())
}

/// Mounts the [`essential`] file systems, and each of these that the kernel has: devpts, shm,
/// mqueue, hugetlbfs, bpf, cgroup2, fusectl, pstore, configfs, debugfs, securityfs and tracefs.
///
/// # Errors
///
/// Fails only if an [`essential`] file system cannot be mounted. Failures of the others are
/// ignored.
pub fn system() -> Result {
    essential()?;
    // `/dev/ptmx` needs no set-up: devtmpfs provides that node, and the kernel connects it to the
    // devpts instance at `/dev/pts`.
    let _ = PresetMount::new(c"devpts", c"/dev/pts").mount_with(c"mode=620,ptmxmode=666");
    for preset in OPTIONAL {
        // Ignore every error: kernels report a missing or disabled file system with many different
        // errnos.
        let _ = preset.mount();
    }
    Ok(())
}

/// Mounts a tmpfs at `/run` and another at `/tmp`, unless they are mount points already. This hides
/// any files that the initramfs has in those directories.
///
/// # Errors
///
/// Fails if either tmpfs cannot be mounted, for example with `EPERM` without `CAP_SYS_ADMIN`.
pub fn temporary() -> Result {
    PresetMount::new(c"tmpfs", c"/run").mount_with(c"mode=755")?;
    PresetMount::new(c"tmpfs", c"/tmp").mount()
}

/// The type of a pseudo file system, and its usual mount point.
pub struct PresetMount {
    kind: &'static CStr,
    pub target: &'static CStr,
}

impl PresetMount {
    const fn new(kind: &'static CStr, target: &'static CStr) -> Self {
        Self { kind, target }
    }

    fn mount(&self) -> Result {
        self.mount_with(c"")
    }

    /// Mounts the file system with `options`, unless its target is already a mount point.
    fn mount_with(&self, options: &CStr) -> Result {
        if is_mounted(self.target) {
            return Ok(());
        }
        let request = MountArgs {
            source: self.kind,
            target: self.target,
            kind: self.kind,
            flags: 0,
            options,
        };
        request.mount()
    }
}
