//! Checking the disk images that `-disk` names, before QEMU opens them.

use std::fs::{File, TryLockError};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, FileTypeExt};
use std::path::PathBuf;

use crate::error::{Context, Error, Result};
use crate::settings::{Access, DiskImage};

/// QEMU locks the byte at this offset of an image that it has opened for writing.
const WRITER_BYTE: i64 = 101;
/// QEMU locks the byte at this offset of an image to forbid other processes to write the image.
const NO_WRITER_BYTE: i64 = 201;

/// A disk image or block device on the host that has been checked and can be attached to a guest.
#[derive(Clone, Debug)]
pub struct AttachedDisk {
    pub path: PathBuf,
    pub access: Access,
    /// Whether the image is attached as qcow2. Only the file's extension decides this, never its
    /// content. Otherwise a guest could write a qcow2 header into a raw image, name any host file
    /// as the backing file, and read that file in the next run.
    pub is_qcow2: bool,
    /// Whether the path is a block device rather than a regular file.
    pub is_device: bool,
    /// Whether the image is attached as raw although it starts with qcow2's magic number.
    pub looks_like_qcow2: bool,
}

impl AttachedDisk {
    /// Checks each of `images`. Fails if one cannot be opened, is locked, or is given twice with
    /// write access.
    pub fn open_all(images: &[DiskImage]) -> Result<Vec<Self>> {
        let mut opened: Vec<Self> = Vec::new();
        for image in images {
            let disk = Self::open(image).context("attach", image.path.display())?;
            if opened.iter().any(|other| other.clashes_with(&disk)) {
                return Err(Error::new(
                    "attach",
                    image.path.display(),
                    "it is given twice, and is writable",
                ));
            }
            opened.push(disk);
        }
        Ok(opened)
    }

    pub fn is_writable(&self) -> bool {
        self.access == Access::ReadWrite
    }

    fn clashes_with(&self, other: &Self) -> bool {
        self.path == other.path && (self.is_writable() || other.is_writable())
    }

    fn open(DiskImage { path, access }: &DiskImage) -> io::Result<Self> {
        let kind = path.metadata()?.file_type();
        if !kind.is_file() && !kind.is_block_device() {
            return Err(io::Error::other("it is not a disk image"));
        }
        let file = File::options()
            .read(true)
            .write(*access == Access::ReadWrite)
            .open(path)?;
        if is_locked(&file, *access) {
            return Err(io::Error::other("it is locked by another process"));
        }
        let mut magic = [0; 4];
        let has_magic = file.read_exact_at(&mut magic, 0).is_ok() && magic == *b"QFI\xfb";
        let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
        let is_qcow2 = extension == "qcow2" || extension == "qcow";
        if is_qcow2 && !has_magic {
            return Err(io::Error::other(
                "it is named like a qcow2 image, but is not one",
            ));
        }
        Ok(Self {
            path: path.canonicalize()?,
            access: *access,
            is_qcow2,
            is_device: kind.is_block_device(),
            looks_like_qcow2: has_magic && !is_qcow2,
        })
    }
}

/// Returns whether another process holds a lock on `file` that conflicts with `access`: either a
/// `flock` lock, or one of QEMU's byte-range locks.
fn is_locked(file: &File, access: Access) -> bool {
    let would_block = |locked| matches!(locked, Err(TryLockError::WouldBlock));
    match access {
        Access::ReadWrite => would_block(file.try_lock()) || is_byte_locked(file, NO_WRITER_BYTE),
        Access::ReadOnly => {
            would_block(file.try_lock_shared()) || is_byte_locked(file, WRITER_BYTE)
        }
    }
}

#[allow(unsafe_code)]
fn is_byte_locked(file: &File, byte: i64) -> bool {
    let mut lock = libc::flock {
        l_type: libc::F_WRLCK as _,
        l_whence: 0,
        l_start: byte,
        l_len: 1,
        l_pid: 0,
    };
    // SAFETY: the kernel reads and writes one `flock` structure. rustix's wrapper is not used
    // because it cannot report an open file description lock, which has no process id.
    let asked = unsafe { libc::fcntl(file.as_raw_fd(), libc::F_OFD_GETLK, &raw mut lock) };
    asked == 0 && i32::from(lock.l_type) != libc::F_UNLCK
}
