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

/// Forbids writes.
pub const RDONLY: u32 = linux::MS_RDONLY;
/// Programs gain no user, group or capability from their files.
pub const NOSUID: u32 = linux::MS_NOSUID;
/// Device files cannot be opened.
pub const NODEV: u32 = linux::MS_NODEV;
/// Programs cannot be executed.
pub const NOEXEC: u32 = linux::MS_NOEXEC;
/// Paths do not follow symbolic links.
pub const NOSYMFOLLOW: u32 = linux::MS_NOSYMFOLLOW;

/// Access times are never updated.
pub const NOATIME: u32 = linux::MS_NOATIME;
/// The access times of directories are never updated.
pub const NODIRATIME: u32 = linux::MS_NODIRATIME;
/// Access times are updated after a change, and once a day. This is the default.
pub const RELATIME: u32 = linux::MS_RELATIME;
/// Access times are always updated.
pub const STRICTATIME: u32 = linux::MS_STRICTATIME;

/// Changed times are written out late. It holds for the whole file system.
pub const LAZYTIME: u32 = linux::MS_LAZYTIME;
/// Writes wait for the device. It holds for the whole file system.
pub const SYNCHRONOUS: u32 = linux::MS_SYNCHRONOUS;
/// Changes to directories wait for the device. It holds for the whole file system.
pub const DIRSYNC: u32 = linux::MS_DIRSYNC;
/// The kernel leaves out some warnings about a mount that fails.
pub const SILENT: u32 = linux::MS_SILENT;

/// Changes the flags and options of the mount at the target.
pub const REMOUNT: u32 = linux::MS_REMOUNT;
/// Shows the source again at the target.
pub const BIND: u32 = linux::MS_BIND;
/// Moves the mount at the source to the target.
pub const MOVE: u32 = linux::MS_MOVE;
/// Makes a bind, or a change of propagation, take in the mounts below.
pub const REC: u32 = linux::MS_REC;

/// Later mounts below the target spread neither to nor from its copies.
pub const PRIVATE: u32 = linux::MS_PRIVATE;
/// Later mounts below the target spread to and from its copies.
pub const SHARED: u32 = linux::MS_SHARED;
/// Later mounts spread to the target from its copies, but not back.
pub const SLAVE: u32 = linux::MS_SLAVE;
/// The target is private, and cannot be the source of a bind.
pub const UNBINDABLE: u32 = linux::MS_UNBINDABLE;

/// The ways to keep access times, of which a mount has one.
pub(super) const ATIME_MODES: u32 = NOATIME | RELATIME | STRICTATIME;
