//! Sending an output file or directory to the host.

use core::ffi::CStr;

use rustix::fd::{AsFd, BorrowedFd, OwnedFd};
use rustix::fs::{AtFlags, CWD, FileType, OFlags, Stat};
use rustix::io::Errno;

use super::channel::Channel;
use crate::linux::c_text::CText;
use crate::linux::error::{Context, Result};
use crate::linux::fs;
use crate::wire::{self, Frame};

/// Sends what has changed of the output that `request` names.
pub fn send(channel: &mut Channel, request: &wire::Collect<'_>) -> Result {
    let path = request.path.as_c_str();
    let mut changes = request.changes.as_c_str();
    if is_below_renamed_directory(changes.to_bytes()) {
        changes = path;
    }
    if !fs::exists(path) || !fs::exists(changes) {
        return Ok(());
    }
    let top = Item {
        place: Place {
            directory: CWD,
            name: path,
        },
        changes: Place {
            directory: CWD,
            name: changes,
        },
        path: c"",
        depth: 0,
    };
    let mut collector = Collector {
        channel,
        output: request.output,
    };
    collector.visit(&top)
}

/// A name in a directory.
#[derive(Clone, Copy)]
struct Place<'a> {
    directory: BorrowedFd<'a>,
    name: &'a CStr,
}

/// The output, or something inside it.
struct Item<'a> {
    place: Place<'a>,
    /// The same place in the layer that holds what has changed.
    changes: Place<'a>,
    /// The way here from the output.
    path: &'a CStr,
    depth: usize,
}

impl Item<'_> {
    /// A link is followed only if it is the output itself.
    fn is_top(&self) -> bool {
        self.depth == 0
    }

    fn stat(&self) -> rustix::io::Result<Stat> {
        let flags = if self.is_top() {
            AtFlags::empty()
        } else {
            AtFlags::SYMLINK_NOFOLLOW
        };
        rustix::fs::statat(self.place.directory, self.place.name, flags)
    }

    fn open(&self) -> Result<OwnedFd> {
        let flags = if self.is_top() {
            OFlags::empty()
        } else {
            OFlags::NOFOLLOW
        };
        fs::open_in(self.place.directory, self.place.name, flags).context("open", self.place.name)
    }
}

struct Collector<'a> {
    channel: &'a mut Channel,
    output: u32,
}

impl Collector<'_> {
    fn visit(&mut self, item: &Item<'_>) -> Result {
        // An overlay lists a deleted file among its changes.
        let Ok(found) = item.stat() else {
            return Ok(());
        };
        let send_content = match FileType::from_raw_mode(found.st_mode) {
            FileType::RegularFile => Self::send_file,
            FileType::Symlink => Self::send_link,
            FileType::Directory => Self::send_directory,
            _ => return Ok(()),
        };
        self.channel.send(&wire::Entry {
            output: self.output,
            mode: found.st_mode,
            seconds: found.st_mtime as u64,
            nanoseconds: found.st_mtime_nsec as u32,
            name: item.path.into(),
        })?;
        send_content(self, item)
    }

    fn send_file(&mut self, item: &Item<'_>) -> Result {
        let file = item.open()?;
        loop {
            let room = self.channel.room(wire::MAX_PAYLOAD);
            match rustix::io::read(&file, room).context("read", item.place.name)? {
                0 => return self.channel.send(&wire::Complete {}),
                length => self.channel.send_filled(wire::Data::KIND, length)?,
            }
        }
    }

    fn send_link(&mut self, item: &Item<'_>) -> Result {
        let Place { directory, name } = item.place;
        let room = self.channel.room(wire::MAX_PAYLOAD);
        let length = rustix::fs::readlinkat_raw(directory, name, room).context("read", name)?;
        self.channel.send_filled(wire::Data::KIND, length)?;
        self.channel.send(&wire::Complete {})
    }

    fn send_directory(&mut self, item: &Item<'_>) -> Result {
        let directory = item.open()?;
        self.channel.send(&wire::Complete {})?;
        if item.depth == wire::MAX_DEPTH {
            return Err(Errno::LOOP).context("send", item.path);
        }
        let upper = fs::open_in(item.changes.directory, item.changes.name, OFlags::DIRECTORY)
            .context("open", item.place.name)?;
        // All of a directory that was renamed is new, but the upper layer holds only a note of its
        // old name.
        let changed = if was_renamed(&upper) {
            &directory
        } else {
            &upper
        };
        let separator: &[u8] = if item.is_top() { b"" } else { b"/" };
        fs::list(changed.as_fd(), item.path.to_bytes(), &mut |name, _| {
            let mut path = CText::new();
            self.visit(&Item {
                place: Place {
                    directory: directory.as_fd(),
                    name,
                },
                changes: Place {
                    directory: changed.as_fd(),
                    name,
                },
                path: path.join(&[item.path.to_bytes(), separator, name.to_bytes()])?,
                depth: item.depth + 1,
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
        let mut parent = CText::new();
        let parent = parent
            .set(changes)
            .and_then(|parent| fs::open(parent, OFlags::DIRECTORY));
        if parent.is_ok_and(|parent| was_renamed(&parent)) {
            return true;
        }
    }
    false
}
