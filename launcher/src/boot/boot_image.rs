//! The initramfs, disk image or directory in which the kernel finds its init.

use std::fs::File;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::path::PathBuf;

use crate::error::{Context, Result};
use crate::host::ScratchDir;
use crate::host::memory_file;
use crate::inspect::BootMedium;
use crate::journal::Journal;
use crate::machine::{Machine, inherited};
use crate::payload::InitialRootFiles;

/// The name of a [`BootImage`] in error messages. The same name is used for a disk image or a
/// directory.
const INITRAMFS: &str = "the initramfs";

/// The guest's first root file system, which contains the init, written out on the host in a form
/// that QEMU can attach.
pub enum BootImage {
    /// An initramfs, or a disk image for a kernel without initramfs support.
    File(File),
    /// A directory that a kernel without initramfs support mounts as its root over 9p.
    Directory(ScratchDir),
}

impl BootImage {
    /// Writes `files` to the host as an initramfs, a disk image or a directory, whichever
    /// `machine.boot_medium` selects.
    pub fn new(files: InitialRootFiles, machine: &Machine) -> Result<Self> {
        if machine.boot_medium == BootMedium::NineP {
            let medium = Self::Directory(ScratchDir::new()?);
            files.write_directory(machine.arch, &medium.path())?;
            return Ok(medium);
        }
        let file = memory_file("initramfs").context("write", INITRAMFS)?;
        match machine.boot_medium {
            BootMedium::Disk => files.write_disk(machine.arch, &file)?,
            _ => files.write_initramfs(&file)?,
        }
        Ok(Self::File(file))
    }

    /// Writes `files` as an initramfs in a named file that is not removed, for `-keepInitramfs`.
    pub fn kept(files: InitialRootFiles, journal: &Journal) -> Result<Self> {
        let named = tempfile::Builder::new()
            .prefix("initramfs-")
            .suffix(".cpio")
            .tempfile();
        let (file, path) = named
            .context("write", INITRAMFS)?
            .keep()
            .context("keep", INITRAMFS)?;
        journal.notice(format_args!("the initramfs is kept at {}", path.display()));
        files.write_initramfs(&file)?;
        Ok(Self::File(file))
    }

    /// Returns the path by which QEMU opens the image.
    pub fn path(&self) -> PathBuf {
        match self {
            Self::File(file) => inherited(file.as_raw_fd()).into(),
            Self::Directory(scratch) => scratch.path().join("root"),
        }
    }

    /// Returns the descriptors that QEMU must inherit in order to open [`Self::path`].
    pub fn descriptors(&self) -> Vec<BorrowedFd<'_>> {
        match self {
            Self::File(file) => vec![file.as_fd()],
            Self::Directory(_) => Vec::new(),
        }
    }
}
