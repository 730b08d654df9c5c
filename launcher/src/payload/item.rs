//! The things that are put into a guest. Each can be written as frames, and files, links and
//! directories as an archive too.

use std::borrow::Cow;
use std::ffi::{CStr, OsStr};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use sysinit::wire::{self, Frame, Text};

use super::content::Content;
use crate::error::{Context, Result};

/// About what the guest's kernel keeps in memory for each name.
const OVERHEAD: u64 = 1024;
const PAGE: u64 = 4096;

#[derive(Clone, Debug)]
pub enum Item {
    File {
        path: PathBuf,
        mode: u32,
        /// In seconds since 1970. With 0, it is the time of its arrival.
        modified: u64,
        content: Content,
    },
    Link {
        path: PathBuf,
        target: PathBuf,
    },
    Directory(PathBuf),
    /// Sets the guest's clock to the time at which it is sent.
    Clock,
    /// Any other frame, as bytes.
    Frame(Vec<u8>),
}

/// A path as the field of a frame.
pub fn text(path: &(impl AsRef<Path> + ?Sized)) -> Text<'_> {
    path.as_ref().as_os_str().as_bytes().into()
}

/// One of the paths that host and guest have agreed on.
pub fn path_of(name: &CStr) -> &Path {
    Path::new(OsStr::from_bytes(name.to_bytes()))
}

impl Item {
    /// The caller keeps it within the protocol's size.
    pub fn frame<'a>(frame: impl Frame<'a>) -> Self {
        let mut bytes = Vec::new();
        frame.append_to(&mut bytes);
        Self::Frame(bytes)
    }

    /// A copy of the host's file `host`.
    pub fn copy(host: &Path, path: impl Into<PathBuf>) -> Result<Self> {
        let found = host.metadata().context("read", host.display())?;
        Ok(Self::File {
            path: path.into(),
            mode: found.mode() & 0o777,
            modified: found.mtime().max(0) as u64,
            content: Content::Host {
                path: host.into(),
                size: found.len(),
            },
        })
    }

    /// Leaves a file with the time at which it arrives, which spares a warm guest the code that
    /// sets another.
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
            content: Content::Bytes(content.into()),
        }
    }

    pub fn link(path: impl Into<PathBuf>, target: impl Into<PathBuf>) -> Self {
        Self::Link {
            path: path.into(),
            target: target.into(),
        }
    }

    /// Writes to a file that exists, such as a kernel setting, if the kernel has it.
    pub fn write(path: &str, value: &str) -> Self {
        Self::frame(wire::Write {
            path: path.into(),
            bytes: value.as_bytes(),
        })
    }

    /// Mounts one of the kernel's own file systems, such as `proc`.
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

    /// Shows `source`, with the mounts below it, at `target` too.
    pub fn bind(source: impl AsRef<Path>, target: impl AsRef<Path>) -> Self {
        Self::bind_with(source, target, libc::MS_REC)
    }

    /// A bind mount with these further `MS_` flags.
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

    /// Where a file, link or directory goes.
    pub fn path(&self) -> Option<&Path> {
        match self {
            Self::File { path, .. } | Self::Link { path, .. } | Self::Directory(path) => Some(path),
            Self::Clock | Self::Frame(_) => None,
        }
    }

    /// The guest memory that it takes, as far as that is known before it is read.
    pub fn size(&self) -> u64 {
        match self {
            Self::File {
                content: Content::Host { size, .. },
                ..
            } => size.next_multiple_of(PAGE) + OVERHEAD,
            Self::File {
                content: Content::Bytes(bytes),
                ..
            } => bytes.len() as u64,
            _ => OVERHEAD,
        }
    }
}

pub fn total_size(items: &[Item]) -> u64 {
    items.iter().map(Item::size).fold(0, u64::saturating_add)
}
