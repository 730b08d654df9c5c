//! Reading bytes from a block device or an image file.

use core::ffi::CStr;

use rustix::fd::OwnedFd;
use rustix::fs::{CWD, OFlags, SeekFrom};

use crate::linux::fs;

/// An open block device or image file.
pub struct BlockDevice {
    fd: OwnedFd,
    /// The size in bytes.
    pub size: u64,
    pub sector_size: u64,
    /// The device number, which is 0 for an image file.
    pub number: u64,
}

impl BlockDevice {
    pub fn open(path: &CStr) -> rustix::io::Result<Self> {
        // Without `O_NONBLOCK`, a drive for removable media would close its tray and wait.
        let fd = fs::open_in(CWD, path, OFlags::RDONLY | OFlags::NONBLOCK)?;
        Ok(Self {
            size: rustix::fs::seek(&fd, SeekFrom::End(0)).unwrap_or(0),
            sector_size: rustix::fs::ioctl_blksszget(&fd).unwrap_or(512).into(),
            number: rustix::fs::fstat(&fd)?.st_rdev,
            fd,
        })
    }

    /// Fills `buffer` with the device's bytes, starting at `offset`. Bytes that cannot be read
    /// become zeros, which match no format's magic number. An out-of-range offset, such as one that
    /// has wrapped around, is therefore harmless.
    #[inline(never)]
    pub fn read(&self, offset: u64, buffer: &mut [u8]) {
        buffer.fill(0);
        let _ = rustix::io::pread(&self.fd, buffer, offset);
    }
}
