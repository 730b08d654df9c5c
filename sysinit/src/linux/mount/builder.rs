//! The builder for a single mount, and unmounting.

use rustix::io::Errno;
use rustix::mount::UnmountFlags;

use super::request::MountArgs;
use super::{bind, flags};
use crate::linux::bytes::AsBytes;
use crate::linux::c_text::CStrBuffer;
use crate::linux::error::{Context, Result};
use crate::linux::fs;

/// A builder for one mount. See [`mount(2)`](https://man7.org/linux/man-pages/man2/mount.2.html).
///
/// ```no_run
/// # use sysinit::mount::Mount;
/// Mount::new("ext4", "/mnt").source("/dev/vda").read_only().mount()?;
/// Mount::new("tmpfs", "/scratch").options("size=16m").mount()?;
/// # Ok::<(), sysinit::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use = "nothing is mounted until `mount` is called"]
pub struct Mount<'a> {
    kind: &'a [u8],
    source: &'a [u8],
    target: &'a [u8],
    options: &'a [u8],
    flags: u32,
    optional: bool,
}

impl<'a> Mount<'a> {
    /// Describes a mount of a file system of type `kind`, such as `tmpfs`, at `target`.
    pub fn new(kind: &'a str, target: &'a (impl AsBytes + ?Sized)) -> Self {
        Self {
            kind: kind.as_bytes(),
            source: kind.as_bytes(),
            target: target.as_text_bytes(),
            options: b"",
            flags: 0,
            optional: false,
        }
    }

    /// Describes a recursive bind mount of the directory `source`, including its submounts, at
    /// `target`.
    ///
    /// Each of the bound mounts keeps its flags, and also gets the flags that are added to this
    /// builder. A flag that applies to a whole file system, such as [`flags::SYNCHRONOUS`], makes
    /// the mount fail with `EINVAL`. Before Linux 5.12, a submount that is hidden under another
    /// mount gets no added flags.
    pub fn bind(source: &'a (impl AsBytes + ?Sized), target: &'a (impl AsBytes + ?Sized)) -> Self {
        Self::new("", target)
            .source(source)
            .flags(flags::BIND | flags::REC)
    }

    /// Makes a [bind mount](Self::bind) leave out the submounts of its source, as `mount --bind`
    /// does.
    pub fn non_recursive(self) -> Self {
        Self {
            flags: self.flags & !flags::REC,
            ..self
        }
    }

    /// Sets the file system type. Unlike [`new`](Self::new), this method also accepts bytes, such
    /// as a value from the kernel's command line.
    pub fn kind(self, kind: &'a (impl AsBytes + ?Sized)) -> Self {
        Self {
            kind: kind.as_text_bytes(),
            ..self
        }
    }

    /// Sets the device to mount, or whatever else the file system takes as its source.
    pub fn source(self, source: &'a (impl AsBytes + ?Sized)) -> Self {
        Self {
            source: source.as_text_bytes(),
            ..self
        }
    }

    /// Sets the file-system-specific options, such as `size=16m,mode=755`.
    pub fn options(self, options: &'a (impl AsBytes + ?Sized)) -> Self {
        Self {
            options: options.as_text_bytes(),
            ..self
        }
    }

    /// Makes the mount read-only.
    pub fn read_only(self) -> Self {
        self.flags(flags::RDONLY)
    }

    /// Adds [flags](mod@flags), such as `flags::NOSUID | flags::NODEV`.
    #[inline(always)]
    pub fn flags(self, flags: u32) -> Self {
        Self {
            flags: self.flags | flags,
            ..self
        }
    }

    /// Makes [`mount`](Self::mount) succeed without mounting anything if the kernel lacks this file
    /// system type.
    pub fn optional(self) -> Self {
        Self {
            optional: true,
            ..self
        }
    }

    /// Creates the target directory if it is missing, and mounts the file system there.
    ///
    /// # Errors
    ///
    /// Fails if the target directory cannot be created, or with the errno of `mount`: for example
    /// `ENODEV` if the kernel lacks the file system type, `ENOENT` if the source does not exist, or
    /// `EINVAL` for a bad option or superblock.
    #[inline(always)]
    pub fn mount(self) -> Result {
        // This branch is inlined into the caller, where the flags are constant, so an init without
        // bind mounts contains no code for them.
        if self.flags & flags::BIND == 0 {
            self.mount_by(|request| request.mount())
        } else {
            self.mount_by(bind::mount)
        }
    }

    fn mount_by(&self, mount: fn(&MountArgs<'_>) -> Result) -> Result {
        let mut source = CStrBuffer::new();
        let mut target = CStrBuffer::new();
        let mut kind = CStrBuffer::new();
        let mut options = CStrBuffer::new();
        let request = MountArgs {
            target: target.set(self.target)?,
            source: source.set(self.source)?,
            kind: kind.set(self.kind)?,
            options: options.set(self.options)?,
            flags: self.flags,
        };
        let Err(error) = mount(&request) else {
            return Ok(());
        };
        // An optional mount is skipped if the kernel lacks the file system. The usual sign of that
        // is `ENODEV`. Below `/sys`, the sign is a missing mount point, since sysfs does not let us
        // create directories.
        if self.optional && (error.is(Errno::NODEV) || !fs::exists(request.target)) {
            return Ok(());
        }
        Err(error)
    }
}

/// Unmounts `target`. See [`umount(2)`](https://man7.org/linux/man-pages/man2/umount.2.html).
///
/// # Errors
///
/// Fails with `EBUSY` if the mount is in use, with `EINVAL` if `target` is not a mount point, and
/// otherwise with the errno of `umount`.
pub fn unmount(target: impl AsBytes) -> Result {
    let target = target.as_text_bytes();
    rustix::mount::unmount(CStrBuffer::new().set(target)?, UnmountFlags::empty())
        .context("unmount", target)
}

/// Lazily unmounts `target` and its submounts: they disappear from the directory tree at once, even
/// while they are in use. See `MNT_DETACH` in
/// [`umount(2)`](https://man7.org/linux/man-pages/man2/umount.2.html).
///
/// # Errors
///
/// Fails with `EINVAL` if `target` is not a mount point, and otherwise with the errno of `umount`.
pub fn detach(target: impl AsBytes) -> Result {
    let target = target.as_text_bytes();
    rustix::mount::unmount(CStrBuffer::new().set(target)?, UnmountFlags::DETACH)
        .context("unmount", target)
}
