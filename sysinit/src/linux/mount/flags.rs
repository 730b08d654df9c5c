//! The flags of [`Mount::flags`](super::Mount::flags), which
//! [`mount(2)`](https://man7.org/linux/man-pages/man2/mount.2.html) calls `MS_*`.
//!
//! ```no_run
//! use sysinit::mount::{Mount, flags};
//!
//! Mount::bind("/data", "/srv").flags(flags::NOSUID | flags::NODEV).mount()?;
//! Mount::new("", "/").flags(flags::PRIVATE | flags::REC).mount()?;
//! # Ok::<(), sysinit::Error>(())
//! ```

use linux_raw_sys::general as linux;

/// Mounts read-only.
pub const RDONLY: u32 = linux::MS_RDONLY;
/// Ignores the setuid and setgid bits and the file capabilities of programs on the mount.
pub const NOSUID: u32 = linux::MS_NOSUID;
/// Forbids opening device nodes on the mount.
pub const NODEV: u32 = linux::MS_NODEV;
/// Forbids executing programs on the mount.
pub const NOEXEC: u32 = linux::MS_NOEXEC;
/// Forbids following symbolic links on the mount during path resolution.
pub const NOSYMFOLLOW: u32 = linux::MS_NOSYMFOLLOW;

/// Access times are never updated.
pub const NOATIME: u32 = linux::MS_NOATIME;
/// The access times of directories are never updated.
pub const NODIRATIME: u32 = linux::MS_NODIRATIME;
/// A file's access time is updated only if the file has changed since, or at most once a day. This
/// is the default.
pub const RELATIME: u32 = linux::MS_RELATIME;
/// Access times are always updated.
pub const STRICTATIME: u32 = linux::MS_STRICTATIME;

/// Timestamp updates are kept in memory and written out later. This flag applies to the whole file
/// system.
pub const LAZYTIME: u32 = linux::MS_LAZYTIME;
/// Writes are synchronous. This flag applies to the whole file system.
pub const SYNCHRONOUS: u32 = linux::MS_SYNCHRONOUS;
/// Changes to directories are synchronous. This flag applies to the whole file system.
pub const DIRSYNC: u32 = linux::MS_DIRSYNC;
/// Suppresses some of the kernel's warnings about a mount that fails.
pub const SILENT: u32 = linux::MS_SILENT;

/// Changes the flags and options of the mount at the target.
pub const REMOUNT: u32 = linux::MS_REMOUNT;
/// Creates a bind mount, which makes the source visible at the target too.
pub const BIND: u32 = linux::MS_BIND;
/// Moves the mount at the source to the target.
pub const MOVE: u32 = linux::MS_MOVE;
/// Makes a bind mount, or a change of propagation type, apply recursively to submounts.
pub const REC: u32 = linux::MS_REC;

/// Makes the target a private mount: mount events propagate neither to it nor from it.
pub const PRIVATE: u32 = linux::MS_PRIVATE;
/// Makes the target a shared mount: mount events propagate both to and from its peers.
pub const SHARED: u32 = linux::MS_SHARED;
/// Makes the target a slave mount: mount events propagate to it from its former peers, but not
/// back.
pub const SLAVE: u32 = linux::MS_SLAVE;
/// Makes the target a private mount that cannot be the source of a bind mount.
pub const UNBINDABLE: u32 = linux::MS_UNBINDABLE;

/// The mutually exclusive flags that select how access times are updated.
pub(super) const ATIME_MODES: u32 = NOATIME | RELATIME | STRICTATIME;
