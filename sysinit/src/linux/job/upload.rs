//! Writing a file that the host sends to the guest.

use core::ffi::CStr;

use rustix::fd::{AsFd, OwnedFd};
use rustix::fs::{Mode, OFlags, Timespec, Timestamps};

use crate::linux::buffer::Buffer;
use crate::linux::c_text::PATH_MAX;
use crate::linux::error::{Context, Result};
use crate::linux::{fs, sys};
use crate::wire;

/// The guest file that the host is currently sending. A `File` frame creates the file, and `Data`
/// and `Content` frames append to it.
pub struct FileUpload {
    file: Option<OwnedFd>,
    /// The modification time to set on closing, in seconds since 1970, or 0 to leave it unchanged.
    modified: u64,
    /// The file's path, for error messages.
    path: Buffer<&'static mut [u8]>,
}

impl FileUpload {
    pub fn new() -> rustix::io::Result<Self> {
        Ok(Self {
            file: None,
            modified: 0,
            path: Buffer::new(sys::reserve(PATH_MAX)?),
        })
    }

    pub fn create(&mut self, frame: &wire::File<'_>) -> Result {
        let path = frame.path.as_c_str();
        let mode = Mode::from_raw_mode(frame.mode);
        self.modified = frame.modified;
        self.path.clear();
        self.path
            .extend(&[path.to_bytes()])
            .context("create", path)?;
        fs::replace(path, "create", &mut || {
            let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
            let file = rustix::fs::open(path, flags, mode)?;
            // If `mode` lets the group or others write, set it again: the umask cleared those bits
            // when the file was created.
            if mode.intersects(Mode::WGRP | Mode::WOTH) {
                rustix::fs::fchmod(&file, mode)?;
            }
            self.file = Some(file);
            Ok(())
        })
    }

    pub fn is_open(&self) -> bool {
        self.file.is_some()
    }

    pub fn write(&self, bytes: &[u8]) -> Result {
        let Some(file) = &self.file else {
            return Ok(());
        };
        fs::write_all(file.as_fd(), bytes).context("write", self.path.bytes())
    }

    /// Appends the content of the guest's file `source`. `sendfile` copies it inside the kernel.
    pub fn copy(&self, source: &CStr) -> Result {
        let Some(file) = &self.file else {
            return Ok(());
        };
        let source = fs::open(source, OFlags::RDONLY)?;
        while rustix::fs::sendfile(file, &source, None, 1 << 30)
            .context("write", self.path.bytes())?
            > 0
        {}
        Ok(())
    }

    /// Sets the modification time and closes the file. Closing matters, because a file that is open
    /// for writing can be neither executed nor loaded as a module.
    pub fn close(&mut self) {
        if let Some(file) = self.file.take()
            && self.modified != 0
        {
            let time = Timespec {
                tv_sec: self.modified as i64,
                tv_nsec: 0,
            };
            let times = Timestamps {
                last_access: time,
                last_modification: time,
            };
            let _ = rustix::fs::futimens(file, &times);
        }
    }
}
