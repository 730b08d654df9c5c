//! Makes the `mount` system call, and detects mount points.

use core::ffi::CStr;

use linux_raw_sys::general::MS_REMOUNT;
use rustix::mount::MountFlags;

use crate::linux::c_text::CStrBuffer;
use crate::linux::error::{Context, Result};
use crate::linux::fs;

/// The arguments of one `mount` system call.
#[derive(Clone, Copy)]
pub struct MountArgs<'a> {
    pub source: &'a CStr,
    pub target: &'a CStr,
    pub kind: &'a CStr,
    pub flags: u32,
    pub options: &'a CStr,
}

impl MountArgs<'_> {
    /// Creates the target directory if it is missing, and mounts the file system there.
    pub fn mount(&self) -> Result {
        const READ_ONLY_BIND: u32 = MountFlags::BIND.bits() | MountFlags::RDONLY.bits();
        fs::make_directory(self.target.to_bytes())?;
        self.call(self.flags)?;
        // The kernel ignores `RDONLY` on a new bind mount, so a remount must apply it. No other
        // flag needs this, because the launcher requests no other flag for a bind mount.
        if self.flags & READ_ONLY_BIND == READ_ONLY_BIND {
            self.call(self.flags | MS_REMOUNT)?;
        }
        Ok(())
    }

    fn call(&self, flags: u32) -> Result {
        let flags = MountFlags::from_bits_retain(flags);
        rustix::mount::mount(self.source, self.target, self.kind, flags, self.options)
            .context("mount", self.target)
    }
}

/// Returns whether `directory` is on a different file system from its parent.
pub fn is_mounted(directory: &CStr) -> bool {
    let device = |path: &CStr| rustix::fs::stat(path).ok().map(|metadata| metadata.st_dev);
    match CStrBuffer::new().join(&[directory.to_bytes(), b"/.."]) {
        Ok(parent) => device(parent) != device(directory),
        Err(_) => false,
    }
}
