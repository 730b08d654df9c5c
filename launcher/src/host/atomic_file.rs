//! Writing one file of the guest's on the host, whole or not at all, and never outside its
//! directory.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, CWD, Mode, OFlags};
use rustix::io::Errno;

use super::cleanup::ScratchDir;

/// `path` with the links that it has now followed. It is taken before the guest runs, which could
/// plant others through a writable share.
pub fn resolve_existing(path: &Path) -> PathBuf {
    for existing in path.ancestors() {
        if let Ok(real) = existing.canonicalize()
            && let Ok(missing) = path.strip_prefix(existing)
        {
            return real.iter().chain(missing).collect();
        }
    }
    path.into()
}

/// A name in a directory that is held open, so that no link can lead elsewhere.
pub struct PinnedPath {
    directory: OwnedFd,
    name: OsString,
}

impl PinnedPath {
    /// `path` starts with one that comes from [`resolve_existing`]. The directories on the way are
    /// made, and none may be a link.
    pub fn new(path: &Path) -> io::Result<Self> {
        let mut place = Self {
            directory: open_directory(CWD, "/".as_ref())?,
            name: ".".into(),
        };
        for part in path.strip_prefix("/").map_err(io::Error::other)? {
            place = Self {
                directory: place.enter()?,
                name: part.into(),
            };
        }
        Ok(place)
    }

    pub fn make_directory(&self) -> io::Result<()> {
        self.enter()?;
        Ok(())
    }

    /// Opens the directory of this name, which is made if it is missing.
    fn enter(&self) -> io::Result<OwnedFd> {
        if let Ok(directory) = open_directory(&self.directory, &self.name) {
            return Ok(directory);
        }
        match rustix::fs::mkdirat(&self.directory, &self.name, Mode::from_raw_mode(0o777)) {
            Ok(()) | Err(Errno::EXIST) => open_directory(&self.directory, &self.name),
            Err(errno) => Err(errno.into()),
        }
    }

    /// A file without a name, so that a kill leaves nothing behind.
    pub fn begin(self) -> io::Result<AtomicFile> {
        let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
        match rustix::fs::openat(&self.directory, ".", flags, Mode::from_raw_mode(0o666)) {
            Ok(file) => Ok(AtomicFile {
                file: file.into(),
                place: self,
                scratch: None,
            }),
            // This file system has no such files.
            Err(Errno::OPNOTSUPP | Errno::ISDIR) => {
                let scratch = self.scratch_dir()?;
                Ok(AtomicFile {
                    file: File::create_new(scratch.path().join(AtomicFile::NAME))?,
                    place: self,
                    scratch: Some(scratch),
                })
            }
            Err(errno) => Err(errno.into()),
        }
    }

    /// Creates a temporary directory beside this path, and therefore on the same file system.
    fn scratch_dir(&self) -> io::Result<ScratchDir> {
        let directory = std::fs::read_link(path_of(&self.directory))?;
        ScratchDir::new_in(&directory).map_err(io::Error::other)
    }

    pub fn link(&self, target: &Path) -> io::Result<()> {
        self.put(|name| rustix::fs::symlinkat(target, &self.directory, name))
    }

    /// Creates the name, or replaces it by a rename. A directory is never replaced.
    fn put(&self, create: impl Fn(&OsStr) -> rustix::io::Result<()>) -> io::Result<()> {
        match create(&self.name) {
            Err(Errno::EXIST) => {
                let spare = format!(".{}", ScratchDir::fresh_name());
                create(spare.as_ref())?;
                let renamed =
                    rustix::fs::renameat(&self.directory, &spare, &self.directory, &self.name);
                if renamed.is_err() {
                    let _ = rustix::fs::unlinkat(&self.directory, &spare, AtFlags::empty());
                }
                Ok(renamed?)
            }
            created => Ok(created?),
        }
    }
}

/// A file that does not have its name yet.
pub struct AtomicFile {
    pub file: File,
    place: PinnedPath,
    /// The directory that holds it meanwhile, where it must have some name.
    scratch: Option<ScratchDir>,
}

impl AtomicFile {
    const NAME: &str = "draft";

    /// Begins the file at `path`, which comes from [`resolve_existing`].
    pub fn at(path: &Path) -> io::Result<Self> {
        PinnedPath::new(path)?.begin()
    }

    /// Creates or replaces the file at the absolute `path` with `content`, and with the permissions
    /// that the umask gives a new file. Missing directories are created.
    #[cfg(feature = "image")]
    pub fn write(path: &Path, content: &[u8]) -> io::Result<()> {
        let mut atomic = PinnedPath::in_resolved_parent(path)?.begin()?;
        io::Write::write_all(&mut atomic.file, content)?;
        let mode = rustix::fs::fstat(&atomic.file)?.st_mode;
        atomic.finish(mode)
    }

    /// Begins the file `name` in the open `directory`.
    pub fn in_directory(directory: &File, name: &OsStr) -> io::Result<Self> {
        let path = PinnedPath {
            directory: directory.try_clone()?.into(),
            name: name.into(),
        };
        path.begin()
    }

    /// Gives a complete file its name. The setuid, setgid and sticky bits are dropped.
    pub fn finish(self, mode: u32) -> io::Result<()> {
        let PinnedPath { directory, name } = &self.place;
        rustix::fs::fchmod(&self.file, Mode::from_raw_mode(mode & 0o777))?;
        match &self.scratch {
            Some(scratch) => Ok(rustix::fs::renameat(
                CWD,
                scratch.path().join(Self::NAME),
                directory,
                name,
            )?),
            None => self.place.put(|name| {
                rustix::fs::linkat(
                    CWD,
                    path_of(&self.file),
                    directory,
                    name,
                    AtFlags::SYMLINK_FOLLOW,
                )
            }),
        }
    }
}

/// Like [`AtomicFile`], for a file or a directory tree that must be created by path, usually
/// because another program writes it. It is deleted unless [`Self::finish`] is called.
#[cfg(feature = "image")]
pub struct AtomicPath {
    destination: PinnedPath,
    scratch: ScratchDir,
}

#[cfg(feature = "image")]
impl AtomicPath {
    /// Prepares to create the absolute `path`. Missing directories are created.
    pub fn at(path: &Path) -> io::Result<Self> {
        let destination = PinnedPath::in_resolved_parent(path)?;
        let scratch = destination.scratch_dir()?;
        Ok(Self {
            destination,
            scratch,
        })
    }

    /// Returns the path at which to create the file or the tree. It has the final file name.
    pub fn temporary_path(&self) -> PathBuf {
        self.scratch.path().join(&self.destination.name)
    }

    /// Renames the temporary file or tree to its final path.
    pub fn finish(self) -> io::Result<()> {
        let PinnedPath { directory, name } = &self.destination;
        Ok(rustix::fs::renameat(
            CWD,
            self.temporary_path(),
            directory,
            name,
        )?)
    }
}

#[cfg(feature = "image")]
impl PinnedPath {
    /// Pins `path`, following symbolic links in its directories but not in its last component.
    fn in_resolved_parent(path: &Path) -> io::Result<Self> {
        match (path.parent(), path.file_name()) {
            (Some(parent), Some(name)) => Self::new(&resolve_existing(parent).join(name)),
            _ => Err(io::Error::other("that is not a file's name")),
        }
    }
}

fn open_directory(parent: impl AsFd, name: &OsStr) -> io::Result<OwnedFd> {
    let flags = OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::PATH | OFlags::CLOEXEC;
    Ok(rustix::fs::openat(parent, name, flags, Mode::empty())?)
}

fn path_of(fd: &impl AsRawFd) -> String {
    format!("/proc/self/fd/{}", fd.as_raw_fd())
}
