//! The files and instructions that the launcher sends to a guest. Every item can be encoded as
//! *frames*, the binary messages that the guest's init executes. Files, links and directories can
//! also be written into an initramfs.

use std::borrow::Cow;
use std::ffi::{CStr, OsStr};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use sysinit::wire::{self, Frame, Text};

use super::content::FileContent;
use crate::error::{Context, Result};

/// The approximate guest memory for the inode and the directory entry of one file.
const OVERHEAD: u64 = 1024;
const PAGE: u64 = 4096;

/// One thing that the launcher sends to the guest: a file, link or directory to create, or an
/// instruction for the guest's init, such as a mount.
#[derive(Clone, Debug)]
pub enum PayloadItem {
    File {
        path: PathBuf,
        mode: u32,
        /// The modification time, in seconds since 1970. With 0, no time is set, so the file is
        /// dated when the guest creates it.
        modified: u64,
        content: FileContent,
    },
    Link {
        path: PathBuf,
        target: PathBuf,
    },
    Directory(PathBuf),
    /// A device node or a named pipe.
    Special {
        path: PathBuf,
        /// The file type and the permissions.
        mode: u32,
        device: u64,
    },
    /// An instruction to set the guest's clock. The host's time is read only when the instruction
    /// is sent.
    Clock,
    /// Any other instruction for the init, already encoded as a protocol message.
    Frame(Vec<u8>),
}

/// Converts a path to the byte string type that protocol messages use.
pub fn text(path: &(impl AsRef<Path> + ?Sized)) -> Text<'_> {
    path.as_ref().as_os_str().as_bytes().into()
}

/// Converts one of the path constants of the wire protocol to a [`Path`].
pub fn path_of(name: &CStr) -> &Path {
    Path::new(OsStr::from_bytes(name.to_bytes()))
}

impl PayloadItem {
    /// Returns an item that sends the protocol message `frame` to the guest's init. The caller must
    /// keep the message's payload within [`wire::MAX_PAYLOAD`].
    pub fn frame<'a>(frame: impl Frame<'a>) -> Self {
        let mut bytes = Vec::new();
        frame.append_to(&mut bytes);
        Self::Frame(bytes)
    }

    /// Returns a copy of the host's file `host` for the guest path `path`.
    pub fn copy(host: &Path, path: impl Into<PathBuf>) -> Result<Self> {
        let metadata = host.metadata().context("read", host.display())?;
        Ok(Self::File {
            path: path.into(),
            mode: metadata.mode() & 0o777,
            modified: metadata.mtime().max(1) as u64,
            content: FileContent::Host {
                path: host.into(),
                size: metadata.len(),
            },
        })
    }

    /// Returns the same file, link or directory at another guest path.
    pub fn moved_to(mut self, new_path: &Path) -> Self {
        if let Self::File { path, .. }
        | Self::Link { path, .. }
        | Self::Directory(path)
        | Self::Special { path, .. } = &mut self
        {
            *path = new_path.into();
        }
        self
    }

    /// Removes a file's modification time, so that the guest does not set one. An emulated guest
    /// that is restored from a snapshot then starts faster, since QEMU need not translate the
    /// kernel code that sets file times.
    pub fn undated(mut self) -> Self {
        if let Self::File { modified, .. } = &mut self {
            *modified = 0;
        }
        self
    }

    /// Lets every user read a file, and execute it if its owner can.
    pub fn open_to_all(mut self) -> Self {
        if let Self::File { mode, .. } = &mut self {
            *mode |= if *mode & 0o100 == 0 { 0o044 } else { 0o055 };
        }
        self
    }

    /// Returns the instruction that sets the owner, the group and the mode of the guest file
    /// `path`.
    pub fn attributes(path: impl AsRef<Path>, user: u32, group: u32, mode: u32) -> Self {
        Self::frame(wire::Attributes {
            user,
            group,
            mode,
            path: text(&path),
        })
    }

    pub fn file(
        path: impl Into<PathBuf>,
        mode: u32,
        content: impl Into<Cow<'static, [u8]>>,
    ) -> Self {
        Self::File {
            path: path.into(),
            mode,
            modified: 0,
            content: FileContent::Bytes(content.into()),
        }
    }

    pub fn link(path: impl Into<PathBuf>, target: impl Into<PathBuf>) -> Self {
        Self::Link {
            path: path.into(),
            target: target.into(),
        }
    }

    /// Returns the instruction that writes `value` to an existing file, such as a sysctl. The init
    /// ignores a failure, since a kernel may lack the file.
    pub fn write(path: &str, value: &str) -> Self {
        Self::frame(wire::Write {
            path: path.into(),
            bytes: value.as_bytes(),
        })
    }

    /// Returns an instruction that deletes the guest's file or link at `path`.
    ///
    /// The protocol has no message for deleting a file, so this uses `Module`, the message that
    /// loads a kernel module and then deletes the module's file. The init skips the loading if the
    /// path in the field `guard` exists. Here `guard` is `/`, which always exists, so only the
    /// deletion happens.
    pub fn unlink(path: &Path) -> Self {
        Self::frame(wire::Module {
            flags: wire::ModuleFlags::default(),
            path: text(path),
            guard: "/".into(),
        })
    }

    /// Returns the instruction that mounts one of the kernel's own file systems, such as `proc`.
    pub fn mount(file_system: &str, target: &str) -> Self {
        Self::frame(wire::Mount {
            optional: false,
            flags: 0,
            source: file_system.into(),
            target: target.into(),
            file_system: file_system.into(),
            options: Text::default(),
        })
    }

    /// Returns the instruction for a recursive bind mount of `source` at `target`.
    pub fn bind(source: impl AsRef<Path>, target: impl AsRef<Path>) -> Self {
        Self::bind_with(source, target, libc::MS_REC)
    }

    /// Returns the instruction for a bind mount with these additional `MS_` flags.
    pub fn bind_with(source: impl AsRef<Path>, target: impl AsRef<Path>, flags: u64) -> Self {
        Self::frame(wire::Mount {
            optional: false,
            flags: (libc::MS_BIND | flags) as u32,
            source: text(&source),
            target: text(&target),
            file_system: Text::default(),
            options: Text::default(),
        })
    }

    /// Returns the guest path of a file, link or directory.
    pub fn path(&self) -> Option<&Path> {
        match self {
            Self::File { path, .. }
            | Self::Link { path, .. }
            | Self::Directory(path)
            | Self::Special { path, .. } => Some(path),
            Self::Clock | Self::Frame(_) => None,
        }
    }

    /// Returns the host file that the item is a copy of, if there is one.
    pub fn host_file(&self) -> Option<&Path> {
        match self {
            Self::File {
                content: FileContent::Host { path, .. },
                ..
            } => Some(path),
            _ => None,
        }
    }

    /// Estimates the guest memory that the item takes, in bytes, without reading its content.
    pub fn size(&self) -> u64 {
        match self {
            Self::File {
                content: FileContent::Host { size, .. },
                ..
            } => size.next_multiple_of(PAGE) + OVERHEAD,
            Self::File {
                content: FileContent::Bytes(bytes),
                ..
            } => bytes.len() as u64,
            _ => OVERHEAD,
        }
    }
}

/// Estimates the guest memory that all `items` take, in bytes.
pub fn total_size(items: &[PayloadItem]) -> u64 {
    items
        .iter()
        .map(PayloadItem::size)
        .fold(0, u64::saturating_add)
}
