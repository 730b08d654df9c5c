//! Writing one file of the guest's on the host, whole or not at all, and never outside its folder.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path};

use rustix::fs::{AtFlags, CWD, Mode, OFlags};
use rustix::io::Errno;

use crate::janitor::Scratch;
use crate::limits;

/// A name in a folder that is held open, so that no link can lead elsewhere.
pub struct Place {
    folder: OwnedFd,
    name: OsString,
}

/// The parts of a name from the guest, if it leads nowhere but down.
pub fn parts(name: &[u8]) -> Option<Vec<&OsStr>> {
    let parts: Vec<&OsStr> =
        name.split(|&byte| byte == b'/').filter(|_| !name.is_empty()).map(OsStr::from_bytes).collect();
    let is_plain = |part: &&OsStr| !matches!(part.as_bytes(), b"" | b"." | b"..");
    (parts.iter().all(is_plain) && parts.len() <= limits::DEPTH).then_some(parts)
}

/// Whether a link that lies `depth` folders below the output's top stays inside, whatever other links there are.
pub fn stays_inside(target: &Path, depth: usize) -> bool {
    // `..` after a name would climb from wherever that name leads, if it is a link.
    let ups = target.components().take_while(|part| matches!(part, Component::ParentDir | Component::CurDir));
    let climbed = ups.clone().filter(|part| *part == Component::ParentDir).count();
    climbed <= depth && target.components().skip(ups.count()).all(|part| matches!(part, Component::Normal(_)))
}

fn open_folder(parent: impl std::os::fd::AsFd, name: &OsStr, flags: OFlags) -> io::Result<OwnedFd> {
    Ok(rustix::fs::openat(parent, name, flags | OFlags::DIRECTORY | OFlags::PATH | OFlags::CLOEXEC, Mode::empty())?)
}

impl Place {
    /// `parts` below `top`, with the folders on the way made. `top` is the user's, and may lead through links.
    pub fn new(top: &Path, parts: &[&OsStr]) -> io::Result<Self> {
        let (start, name, between) = match parts.split_last() {
            Some((name, between)) => (top, *name, between),
            None => (top.parent().unwrap_or(top), top.file_name().unwrap_or(".".as_ref()), parts),
        };
        std::fs::create_dir_all(start)?;
        let mut place = Self { folder: open_folder(CWD, start.as_os_str(), OFlags::empty())?, name: OsString::new() };
        for part in between {
            place.name = part.into();
            place.folder = place.make_folder()?;
        }
        place.name = name.into();
        Ok(place)
    }

    pub fn make_folder(&self) -> io::Result<OwnedFd> {
        match rustix::fs::mkdirat(&self.folder, &self.name, Mode::from_raw_mode(0o777)) {
            Ok(()) | Err(Errno::EXIST) => open_folder(&self.folder, &self.name, OFlags::NOFOLLOW),
            Err(errno) => Err(errno.into()),
        }
    }

    /// A file without a name, so that a kill leaves nothing behind.
    pub fn begin(&self) -> io::Result<Draft> {
        match rustix::fs::openat(
            &self.folder,
            ".",
            OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC,
            Mode::RUSR | Mode::WUSR,
        ) {
            Ok(file) => Ok(Draft { file: file.into(), scratch: None }),
            Err(Errno::OPNOTSUPP | Errno::ISDIR) => {
                let scratch = self.scratch()?;
                Ok(Draft { file: File::create_new(scratch.path().join("draft"))?, scratch: Some(scratch) })
            }
            Err(errno) => Err(errno.into()),
        }
    }

    fn scratch(&self) -> io::Result<Scratch> {
        Scratch::new_in(&std::fs::read_link(format!("/proc/self/fd/{}", self.folder.as_raw_fd()))?)
            .map_err(io::Error::other)
    }

    /// Gives a complete file its name. The setuid, setgid and sticky bits are dropped.
    pub fn finish(&self, draft: Draft, mode: u32) -> io::Result<()> {
        rustix::fs::fchmod(&draft.file, Mode::from_raw_mode(mode & 0o777))?;
        match draft.scratch {
            Some(scratch) => Ok(rustix::fs::renameat(CWD, scratch.path().join("draft"), &self.folder, &self.name)?),
            None => {
                let source = format!("/proc/self/fd/{}", draft.file.as_raw_fd());
                self.put(|name| rustix::fs::linkat(CWD, &source, &self.folder, name, AtFlags::SYMLINK_FOLLOW))
            }
        }
    }

    pub fn link(&self, target: &Path) -> io::Result<()> {
        self.put(|name| rustix::fs::symlinkat(target, &self.folder, name))
    }

    /// Creates the name, or replaces it by a rename. A folder is never replaced.
    fn put(&self, create: impl Fn(&OsStr) -> rustix::io::Result<()>) -> io::Result<()> {
        match create(&self.name) {
            Err(Errno::EXIST) => {
                let spare = format!(".launcher-{}-{:?}", std::process::id(), std::thread::current().id());
                create(spare.as_ref())?;
                let renamed = rustix::fs::renameat(&self.folder, &spare, &self.folder, &self.name);
                if renamed.is_err() {
                    let _ = rustix::fs::unlinkat(&self.folder, &spare, AtFlags::empty());
                }
                Ok(renamed?)
            }
            created => Ok(created?),
        }
    }
}

pub struct Draft {
    pub file: File,
    scratch: Option<Scratch>,
}
