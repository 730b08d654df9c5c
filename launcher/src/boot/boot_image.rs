//! The file or directory in which the kernel finds its init.

use std::fs::File;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::path::PathBuf;

use crate::error::{Context, Result};
use crate::host::ScratchDir;
use crate::host::memory_file;
use crate::inspect::BootMedium;
use crate::journal::Journal;
use crate::machine::{Machine, inherited};
use crate::payload::BootFiles;

const WHAT: &str = "the initramfs";

pub enum BootImage {
    File(File),
    Directory(ScratchDir),
}

impl BootImage {
    pub fn new(files: BootFiles, machine: &Machine) -> Result<Self> {
        if machine.boot_medium == BootMedium::NineP {
            let medium = Self::Directory(ScratchDir::new()?);
            files.write_directory(machine.arch, &medium.path())?;
            return Ok(medium);
        }
        let file = memory_file("initramfs").context("write", WHAT)?;
        match machine.boot_medium {
            BootMedium::Disk => files.write_disk(machine.arch, &file)?,
            _ => files.write_initramfs(&file)?,
        }
        Ok(Self::File(file))
    }

    /// An initramfs that stays for the user to look at.
    pub fn kept(files: BootFiles, journal: &Journal) -> Result<Self> {
        let named = tempfile::Builder::new()
            .prefix("initramfs-")
            .suffix(".cpio")
            .tempfile();
        let (file, path) = named.context("write", WHAT)?.keep().context("keep", WHAT)?;
        journal.notice(format_args!("the initramfs is kept at {}", path.display()));
        files.write_initramfs(&file)?;
        Ok(Self::File(file))
    }

    /// As QEMU opens it.
    pub fn path(&self) -> PathBuf {
        match self {
            Self::File(file) => inherited(file.as_raw_fd()).into(),
            Self::Directory(scratch) => scratch.path().join("root"),
        }
    }

    /// What QEMU must inherit for that.
    pub fn descriptors(&self) -> Vec<BorrowedFd<'_>> {
        match self {
            Self::File(file) => vec![file.as_fd()],
            Self::Directory(_) => Vec::new(),
        }
    }
}
