//! One mount at a time.

use rustix::io::Errno;
use rustix::mount::UnmountFlags;

use super::request::Request;
use super::{bind, flags};
use crate::linux::bytes::AsBytes;
use crate::linux::c_text::CText;
use crate::linux::error::{Context, Result};
use crate::linux::fs;

/// One mount. See [`mount(2)`](https://man7.org/linux/man-pages/man2/mount.2.html).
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
    /// A file system of type `kind` at `target`.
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

    /// The directory `source`, with the mounts below it, shown again at `target`.
    ///
    /// Each of those mounts keeps its flags, and gets those that are added here. A flag of the
    /// whole file system, such as [`flags::SYNCHRONOUS`], is the error `EINVAL`. Before Linux 5.12,
    /// a mount that another one covers stays as it is.
    pub fn bind(source: &'a (impl AsBytes + ?Sized), target: &'a (impl AsBytes + ?Sized)) -> Self {
        Self::new("", target)
            .source(source)
            .flags(flags::BIND | flags::REC)
    }

    /// The device, or whatever else the file system takes as its source.
    pub fn source(self, source: &'a (impl AsBytes + ?Sized)) -> Self {
        Self {
            source: source.as_text_bytes(),
            ..self
        }
    }

    /// The file system's own options, such as `size=16m,mode=755`.
    pub fn options(self, options: &'a (impl AsBytes + ?Sized)) -> Self {
        Self {
            options: options.as_text_bytes(),
            ..self
        }
    }

    /// Forbids writes through this mount.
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

    /// Makes it no error if the kernel lacks this file system.
    pub fn optional(self) -> Self {
        Self {
            optional: true,
            ..self
        }
    }

    /// Mounts it, after making the target directory if that is missing.
    #[inline(always)]
    pub fn mount(self) -> Result {
        // This is decided where the flags are known, so an init with no bind has no code for one.
        if self.flags & flags::BIND == 0 {
            self.mount_by(|request| request.mount())
        } else {
            self.mount_by(bind::mount)
        }
    }

    fn mount_by(&self, mount: fn(&Request<'_>) -> Result) -> Result {
        let mut source = CText::new();
        let mut target = CText::new();
        let mut kind = CText::new();
        let mut options = CText::new();
        let request = Request {
            target: target.set(self.target)?,
            source: source.set(self.source)?,
            kind: kind.set(self.kind)?,
            options: options.set(self.options)?,
            flags: self.flags,
        };
        let Err(error) = mount(&request) else {
            return Ok(());
        };
        // sysfs refuses a directory for a file system that the kernel lacks.
        if self.optional && (error.is(Errno::NODEV) || !fs::exists(request.target)) {
            return Ok(());
        }
        Err(error)
    }
}

/// Unmounts `target`. See [`umount(2)`](https://man7.org/linux/man-pages/man2/umount.2.html).
pub fn unmount(target: impl AsBytes) -> Result {
    let target = target.as_text_bytes();
    rustix::mount::unmount(CText::new().set(target)?, UnmountFlags::empty())
        .context("unmount", target)
}

/// Takes `target` and the mounts below it out of sight at once, even while they are in use.
/// See `MNT_DETACH` in [`umount(2)`](https://man7.org/linux/man-pages/man2/umount.2.html).
pub fn detach(target: impl AsBytes) -> Result {
    let target = target.as_text_bytes();
    rustix::mount::unmount(CText::new().set(target)?, UnmountFlags::DETACH)
        .context("unmount", target)
}
