//! The identifiers of one disk: its path, file system type, UUID, label and partition UUID.

use core::ffi::CStr;
use core::fmt;

use rustix::fd::{AsFd, BorrowedFd};
use rustix::fs::{CWD, OFlags};
use rustix::io::Errno;

use super::partition::{self, PartitionLocation};
use super::superblock::FileSystemInfo;
use super::uuid::UuidText;
use crate::linux::buffer::Buffer;
use crate::linux::bytes::AsBytes;
use crate::linux::error::{Context, Result};
use crate::linux::fs;

/// The identifiers of a disk or a partition, read once and not updated afterwards.
///
/// The file systems ext2, ext3, ext4, xfs, btrfs, erofs and squashfs are recognized, as are the
/// partition tables GPT and MBR. Ids are formatted as by
/// [`blkid(8)`](https://man7.org/linux/man-pages/man8/blkid.8.html).
pub struct Disk {
    /// The path of the device, with a terminating NUL.
    path: Buffer<[u8; 256]>,
    file_system: FileSystemInfo,
    part_uuid: UuidText,
}

impl Disk {
    /// Reads the identifiers of the block device or image file at `path`.
    ///
    /// # Errors
    ///
    /// Fails if `path` cannot be opened, and with `E2BIG` if `path` is longer than 255 bytes. An
    /// unknown file system is not an error.
    pub fn read(path: impl AsBytes) -> Result<Self> {
        let mut disk = Self::blank();
        disk.load(&[path.as_text_bytes()]).context("open", &path)?;
        Ok(disk)
    }

    pub(super) fn blank() -> Self {
        Self {
            path: Buffer::new([0; _]),
            file_system: FileSystemInfo::UNKNOWN,
            part_uuid: UuidText::NONE,
        }
    }

    /// Overwrites `self` with the identifiers of the disk whose path is the concatenation of
    /// `parts`. Filling `self` in place keeps an init small, because every move of so large a
    /// struct generates code.
    pub(super) fn load(&mut self, parts: &[&[u8]]) -> rustix::io::Result<()> {
        *self = Self::blank();
        self.path.extend(parts)?;
        self.path.extend(&[b"\0"])?;
        let path = CStr::from_bytes_with_nul(self.path.bytes()).map_err(|_| Errno::INVAL)?;
        // Without `O_NONBLOCK`, a drive for removable media would close its tray and wait.
        let device = fs::open_in(CWD, path, OFlags::RDONLY | OFlags::NONBLOCK)?;
        let device = device.as_fd();
        self.file_system
            .identify(&|offset, buffer| read_at(device, offset, buffer));
        self.part_uuid = part_uuid(device).unwrap_or(UuidText::NONE);
        Ok(())
    }

    /// Returns the path of the disk's device node, such as `/dev/vda1`.
    pub fn path(&self) -> &[u8] {
        let with_nul = self.path.bytes();
        with_nul.split_last().map_or(b"", |(_nul, path)| path)
    }

    /// Returns the file system type to pass to `mount`, or `None` if it is not recognized. The type
    /// is `ext4` for ext2 and ext3 too.
    pub fn file_system(&self) -> Option<&'static str> {
        self.file_system.kind
    }

    /// Returns the UUID of the disk's file system, if it has one.
    pub fn uuid(&self) -> Option<&[u8]> {
        non_empty(self.file_system.uuid.text())
    }

    /// Returns the label of the disk's file system, if it has one.
    pub fn label(&self) -> Option<&[u8]> {
        non_empty(self.file_system.label.bytes())
    }

    /// Returns the partition's id in the partition table: a UUID for GPT, or an id such as
    /// `1234abcd-01` for MBR. A whole disk has none.
    pub fn part_uuid(&self) -> Option<&[u8]> {
        non_empty(self.part_uuid.text())
    }
}

impl fmt::Debug for Disk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Disk({})", self.path().escape_ascii())
    }
}

fn non_empty(text: &[u8]) -> Option<&[u8]> {
    (!text.is_empty()).then_some(text)
}

fn part_uuid(device: BorrowedFd<'_>) -> Option<UuidText> {
    let location = PartitionLocation::of(device)?;
    let read_disk = |offset, buffer: &mut [u8]| read_at(location.disk.as_fd(), offset, buffer);
    partition::id(&read_disk, location.sector_size, location.number)
}

fn read_at(device: BorrowedFd<'_>, offset: u64, buffer: &mut [u8]) -> Option<()> {
    let count = rustix::io::pread(device, &mut *buffer, offset).ok()?;
    (count == buffer.len()).then_some(())
}
