//! One mount in the guest's file system.

use std::path::{Path, PathBuf};

use crate::payload::export::{kernel_tag, tag};
use crate::tree::FileTree;

/// The mount points of the kernel's own file systems, which no host directory may replace.
pub const KERNEL_DIRECTORIES: [&str; 3] = ["/dev", "/proc", "/sys"];
/// The directories that keep using the guest's in-memory file system, even when `-hostRoot` or
/// `-root` mounts another root file system.
pub const MEMORY_DIRECTORIES: [&str; 3] = ["/run", "/tmp", PRIVATE_DIRECTORY];
/// The directory of the files that only the launcher and the init use.
pub const PRIVATE_DIRECTORY: &str = "/.sysinit";
/// The text that error messages show in place of an option, when a conflict involves a mount or
/// file that every guest has.
pub const GUEST_SYSTEM: &str = "the guest's own files";

/// What a mount is for. The role decides what happens to writes below the mount point.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MountRole {
    /// A part of the guest's initial file system, which is in memory.
    Memory,
    /// `/dev`, `/proc` or `/sys`. The model does not know their contents.
    Kernel,
    /// The root file system that `-root` or `-hostRoot` mounts. Writes are discarded.
    Root,
    /// A host directory that is mounted at the same path in the guest, such as the working
    /// directory. Writes are discarded.
    Overlay,
    /// The kernel's directory in `/lib/modules`, which is read-only.
    Modules,
    /// A shared host directory, as from `-share`, in which writes fail.
    ReadOnlyShare,
    /// A host directory from `-share DIR:rw`, in which writes reach the host.
    WritableShare,
}

impl MountRole {
    /// Whether this is a read-only or a writable share.
    pub fn is_share(self) -> bool {
        matches!(self, Self::ReadOnlyShare | Self::WritableShare)
    }

    /// Whether the launcher may add its own files below the mount point.
    pub fn accepts_entries(self) -> bool {
        !self.is_share() && self != Self::Modules
    }
}

/// How the contents of a mount reach the guest.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum MountMethod {
    /// The guest sets the mount up while it boots, so nothing more needs to be done.
    Existing,
    /// A bind mount of this guest path.
    Bind(PathBuf),
    /// A plain 9p mount.
    NineP(ExportId),
    /// An overlayfs whose lower layer is a 9p mount.
    Overlay(ExportId),
    /// A tmpfs that imitates a root file system, with links and bind mounts into a read-only 9p
    /// mount of that root. This is for kernels without overlayfs.
    Skeleton(ExportId),
    /// No real mount: the files are copied into the enclosing file system.
    Copy,
}

/// Which of QEMU's 9p devices exports a host directory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExportId {
    /// One of the devices that export host directories for the program. The value is the device's
    /// index among them.
    Job(usize),
    /// The device with the kernel's module directory.
    Modules,
}

impl ExportId {
    /// Returns the tag by which the guest mounts the device.
    pub fn tag(self) -> String {
        match self {
            Self::Job(index) => tag(index),
            Self::Modules => kernel_tag(0),
        }
    }

    /// Returns the guest path of the overlay layer `name` (`lower`, `upper` or `work`).
    pub fn layer(self, name: &str) -> PathBuf {
        match self {
            Self::Job(index) => format!("{PRIVATE_DIRECTORY}/{name}{index}").into(),
            Self::Modules => format!("{PRIVATE_DIRECTORY}/{name}-modules").into(),
        }
    }
}

/// A file system that is mounted in the guest, or a host directory that is copied in its place.
#[derive(Clone)]
pub struct GuestMount {
    /// The option that requested this mount, as shown in error messages, such as `-share etc:/etc`.
    pub setting: String,
    /// The mount point, as a guest path without symbolic links.
    pub point: PathBuf,
    pub role: MountRole,
    pub(super) method: MountMethod,
    /// The host directory that the guest sees here, if there is one.
    pub source: Option<FileTree>,
}

impl GuestMount {
    /// Returns one of the mounts that every guest has.
    pub(super) fn of_system(point: &str, role: MountRole) -> Self {
        Self {
            setting: GUEST_SYSTEM.into(),
            point: point.into(),
            role,
            method: MountMethod::Existing,
            source: None,
        }
    }

    /// Converts `path`, a guest path below the mount point, to an absolute path in which `/` stands
    /// for the mounted host directory.
    pub(super) fn path_in_source(&self, path: &Path) -> PathBuf {
        Path::new("/").join(path.strip_prefix(&self.point).unwrap_or(path))
    }

    /// Returns the 9p device behind the mount, if there is one.
    pub(super) fn export(&self) -> Option<ExportId> {
        match self.method {
            MountMethod::NineP(export)
            | MountMethod::Overlay(export)
            | MountMethod::Skeleton(export) => Some(export),
            MountMethod::Existing | MountMethod::Bind(_) | MountMethod::Copy => None,
        }
    }

    /// Whether this mount is the root file system from `-root` or `-hostRoot`, and is read-only
    /// because the kernel has no overlayfs.
    pub fn is_read_only_root(&self) -> bool {
        matches!(self.method, MountMethod::Skeleton(_))
    }

    /// Whether this mount is a root file system other than the host's own `/`, such as a container
    /// image that `-root` names.
    pub fn is_foreign_root(&self) -> bool {
        self.role == MountRole::Root && self.host_directory() != Some(Path::new("/"))
    }

    /// Returns the host path of the mounted directory, if there is one.
    pub fn host_directory(&self) -> Option<&Path> {
        self.source.as_ref().map(|tree| &*tree.top)
    }
}
