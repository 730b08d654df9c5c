//! Sending an output to the host. An output is a guest file or directory that is copied to the host
//! when the program ends.

use core::ffi::CStr;

use rustix::fd::{AsFd, BorrowedFd, OwnedFd};
use rustix::fs::{AtFlags, CWD, FileType, OFlags, Stat};
use rustix::io::Errno;

use super::channel::HostConnection;
use crate::linux::c_text::CStrBuffer;
use crate::linux::error::{Context, Result};
use crate::linux::fs;
use crate::wire::{self, Frame};

/// Sends changed files to the host. `request` names the guest file or directory to look in.
pub fn send(channel: &mut HostConnection, request: &wire::Collect<'_>) -> Result {
    let path = request.path.as_c_str();
    let mut changes = request.changes.as_c_str();
    if is_below_renamed_directory(changes.to_bytes()) {
        changes = path;
    }
    if !fs::exists(path) || !fs::exists(changes) {
        return Ok(());
    }
    let root = OutputEntry {
        location: PathAt {
            directory: CWD,
            name: path,
        },
        changes: PathAt {
            directory: CWD,
            name: changes,
        },
        path: c"",
        depth: 0,
    };
    let mut collector = OutputSender {
        channel,
        output: request.output,
        lower: request.lower.as_bytes(),
    };
    collector.visit(&root)
}

/// A directory descriptor and a name relative to it, as `openat` takes them.
#[derive(Clone, Copy)]
struct PathAt<'a> {
    directory: BorrowedFd<'a>,
    name: &'a CStr,
}

/// A file, link or directory to send to the host: either the path that the host requested (the
/// output), or an entry below that path.
struct OutputEntry<'a> {
    location: PathAt<'a>,
    /// The entry's counterpart in the overlay's upper layer, which holds only changed files.
    /// Without an overlay, this is the entry itself.
    changes: PathAt<'a>,
    /// The entry's path, relative to the path that the host requested.
    path: &'a CStr,
    depth: usize,
}

impl OutputEntry<'_> {
    /// Whether the entry is the very path that the host requested, rather than an entry below it.
    /// Only the requested path is followed if it is a symbolic link.
    fn is_root(&self) -> bool {
        self.depth == 0
    }

    fn stat(&self) -> rustix::io::Result<Stat> {
        let flags = if self.is_root() {
            AtFlags::empty()
        } else {
            AtFlags::SYMLINK_NOFOLLOW
        };
        rustix::fs::statat(self.location.directory, self.location.name, flags)
    }

    fn open(&self) -> Result<OwnedFd> {
        let flags = if self.is_root() {
            OFlags::empty()
        } else {
            OFlags::NOFOLLOW
        };
        fs::open_in(self.location.directory, self.location.name, flags)
            .context("open", self.location.name)
    }
}

/// Sends the changed files of one output (a guest file or directory that the host has requested).
struct OutputSender<'a> {
    channel: &'a mut HostConnection,
    output: u32,
    /// The requested path's counterpart in the overlay's lower layer, or empty without an overlay.
    lower: &'a [u8],
}

impl OutputSender<'_> {
    fn visit(&mut self, entry: &OutputEntry<'_>) -> Result {
        // Skip an entry for which `stat` fails. That happens for a deleted file: the upper layer
        // lists it as a whiteout, but the overlay has no file of that name.
        let Ok(stat) = entry.stat() else {
            return Ok(());
        };
        let send_content = match FileType::from_raw_mode(stat.st_mode) {
            FileType::RegularFile => Self::send_file,
            FileType::Symlink => Self::send_link,
            FileType::Directory => Self::send_directory,
            _ => return Ok(()),
        };
        if let Some(lower) = self.stat_in_lower_layer(entry) {
            self.channel.send(&wire::LowerFile {
                mode: lower.st_mode,
                seconds: lower.st_mtime as u64,
                nanoseconds: lower.st_mtime_nsec as u32,
                change_seconds: lower.st_ctime as u64,
                change_nanoseconds: lower.st_ctime_nsec as u32,
            })?;
        }
        self.channel.send(&wire::Entry {
            output: self.output,
            mode: stat.st_mode,
            seconds: stat.st_mtime as u64,
            nanoseconds: stat.st_mtime_nsec as u32,
            name: entry.path.into(),
        })?;
        send_content(self, entry)
    }

    fn stat_in_lower_layer(&self, entry: &OutputEntry<'_>) -> Option<Stat> {
        if self.lower.is_empty() {
            return None;
        }
        let separator: &[u8] = if entry.is_root() { b"" } else { b"/" };
        let mut path = CStrBuffer::new();
        let path = path.join(&[self.lower, separator, entry.path.to_bytes()]);
        rustix::fs::statat(CWD, path.ok()?, AtFlags::SYMLINK_NOFOLLOW).ok()
    }

    fn send_file(&mut self, entry: &OutputEntry<'_>) -> Result {
        let file = entry.open()?;
        loop {
            let buffer = self.channel.payload_buffer(wire::MAX_PAYLOAD);
            match rustix::io::read(&file, buffer).context("read", entry.location.name)? {
                0 => return self.channel.send(&wire::Complete {}),
                length => self.channel.send_buffered(wire::Data::KIND, length)?,
            }
        }
    }

    fn send_link(&mut self, entry: &OutputEntry<'_>) -> Result {
        let PathAt { directory, name } = entry.location;
        let buffer = self.channel.payload_buffer(wire::MAX_PAYLOAD);
        let length = rustix::fs::readlinkat_raw(directory, name, buffer).context("read", name)?;
        self.channel.send_buffered(wire::Data::KIND, length)?;
        self.channel.send(&wire::Complete {})
    }

    fn send_directory(&mut self, entry: &OutputEntry<'_>) -> Result {
        let directory = entry.open()?;
        self.channel.send(&wire::Complete {})?;
        if entry.depth == wire::MAX_DEPTH {
            return Err(Errno::LOOP).context("send", entry.path);
        }
        let upper = fs::open_in(
            entry.changes.directory,
            entry.changes.name,
            OFlags::DIRECTORY,
        )
        .context("open", entry.location.name)?;
        // Normally the overlay's upper layer lists the changed files. But for a renamed directory,
        // the upper layer records only the old name, although every file in the directory is new at
        // this path. So in that case, list the overlay's merged directory instead.
        let changed = if was_renamed(&upper) {
            &directory
        } else {
            &upper
        };
        let separator: &[u8] = if entry.is_root() { b"" } else { b"/" };
        fs::list(changed.as_fd(), entry.path.to_bytes(), &mut |name, _| {
            let mut path = CStrBuffer::new();
            self.visit(&OutputEntry {
                location: PathAt {
                    directory: directory.as_fd(),
                    name,
                },
                changes: PathAt {
                    directory: changed.as_fd(),
                    name,
                },
                path: path.join(&[entry.path.to_bytes(), separator, name.to_bytes()])?,
                depth: entry.depth + 1,
            })
        })
    }
}

fn was_renamed(upper_directory: &OwnedFd) -> bool {
    let no_value: &mut [u8] = &mut [];
    rustix::fs::fgetxattr(upper_directory, c"trusted.overlay.redirect", no_value).is_ok()
}

/// Whether a parent of the upper-layer path `changes` was renamed. Everything below such a parent is
/// new at its path, although the upper layer holds none of it.
fn is_below_renamed_directory(mut changes: &[u8]) -> bool {
    while let Some(slash) = changes.iter().rposition(|&byte| byte == b'/') {
        changes = changes.get(..slash).unwrap_or_default();
        let mut parent = CStrBuffer::new();
        let parent = parent
            .set(changes)
            .and_then(|parent| fs::open(parent, OFlags::DIRECTORY));
        if parent.is_ok_and(|parent| was_renamed(&parent)) {
            return true;
        }
    }
    false
}
