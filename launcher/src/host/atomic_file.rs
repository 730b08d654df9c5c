//! Writing a file on the host atomically: the file appears whole or not at all, and no symbolic link
//! can redirect it.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, CWD, FileType, Gid, Mode, OFlags, Stat, Uid, XattrFlags};
use rustix::io::Errno;

use super::cleanup::ScratchDir;

/// Resolves the symbolic links in the leading part of `path` that exists, and appends the rest of
/// `path` unchanged. Call this before a guest runs, since the guest could create new links in a
/// host directory that it can write to.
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

/// Whether a new file may be more accessible than the file that it replaces.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReplacementModePolicy {
    /// The new file gets exactly the given mode.
    Exact,
    /// The group and other users gain no read or write access.
    NoWiderThanExisting,
}

/// A file's location, held as an open descriptor of its directory plus its name. A symbolic link
/// that later replaces one of the parent directories cannot redirect such a path.
pub struct DirFdPath {
    directory: OwnedFd,
    name: OsString,
}

impl DirFdPath {
    /// Opens the parent directory of the absolute `path`, and creates any missing parents. Fails if
    /// a parent is a symbolic link, so the caller should first resolve `path`, or a prefix of it,
    /// with [`resolve_existing`].
    pub fn new(path: &Path) -> io::Result<Self> {
        Self::with_modes(path, |_| None)
    }

    /// Like [`Self::new`]. `mode_of` is called for each parent that is created, and returns that
    /// directory's mode, or `None` to leave the mode to the umask.
    pub fn with_modes(
        path: &Path,
        mut mode_of: impl FnMut(&Path) -> Option<u32>,
    ) -> io::Result<Self> {
        let mut pinned = Self {
            directory: open_directory(CWD, "/".as_ref())?,
            name: ".".into(),
        };
        let mut parent = PathBuf::from("/");
        for part in path.strip_prefix("/").map_err(io::Error::other)? {
            let directory = open_directory(&pinned.directory, &pinned.name)
                .or_else(|_| pinned.create_directory(mode_of(&parent)))?;
            let name = part.into();
            pinned = Self { directory, name };
            parent.push(part);
        }
        Ok(pinned)
    }

    /// Creates a directory at this path, and opens it. It is not an error if another process has
    /// just created the directory.
    fn create_directory(&self, mode: Option<u32>) -> io::Result<OwnedFd> {
        let initial = Mode::from_raw_mode(mode.unwrap_or(0o777));
        match (
            rustix::fs::mkdirat(&self.directory, &self.name, initial),
            mode,
        ) {
            // Set the mode again, because the umask may have removed some of the permissions.
            (Ok(()), Some(mode)) => self.set_directory_mode(mode)?,
            (Ok(()) | Err(Errno::EXIST), _) => {}
            (Err(errno), _) => return Err(errno.into()),
        }
        open_directory(&self.directory, &self.name)
    }

    /// Sets the permissions of the directory at this path to `mode`. If the directory has inherited
    /// the setgid bit, that bit is kept.
    pub fn set_directory_mode(&self, mode: u32) -> io::Result<()> {
        let directory = open_directory(&self.directory, &self.name)?;
        let current = rustix::fs::fstat(&directory)?.st_mode & 0o7777;
        let wanted = mode | (current & libc::S_ISGID);
        if current != wanted {
            rustix::fs::chmod(path_of(&directory), Mode::from_raw_mode(wanted))?;
        }
        Ok(())
    }

    /// Returns the metadata of the regular file at this path, if there is one.
    fn existing_file(&self) -> Option<Stat> {
        let stat =
            rustix::fs::statat(&self.directory, &self.name, AtFlags::SYMLINK_NOFOLLOW).ok()?;
        (FileType::from_raw_mode(stat.st_mode) == FileType::RegularFile).then_some(stat)
    }

    /// Creates a new file that will appear at this path when it is finished. Until then the file
    /// has no name, so nothing is left behind if this process is killed.
    pub fn begin(self) -> io::Result<AtomicFile> {
        let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
        match rustix::fs::openat(&self.directory, ".", flags, Mode::from_raw_mode(0o666)) {
            Ok(file) => Ok(AtomicFile {
                file: file.into(),
                place: self,
                scratch: None,
            }),
            // This file system does not support `O_TMPFILE`, so write the file in a temporary
            // directory instead.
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

    /// Creates a symbolic link at this path, in place of any file or link that is there.
    pub fn link(&self, target: &Path) -> io::Result<()> {
        self.put(|name| rustix::fs::symlinkat(target, &self.directory, name))
    }

    /// Creates a file or link at this path, by calling `create` with the file name. If that name
    /// already exists, calls `create` again with a temporary name, and renames the result over the
    /// existing file. A directory is never replaced.
    fn put(&self, create: impl Fn(&OsStr) -> rustix::io::Result<()>) -> io::Result<()> {
        match create(&self.name) {
            Err(Errno::EXIST) => {
                let temporary = format!(".{}", ScratchDir::fresh_name());
                create(temporary.as_ref())?;
                let renamed =
                    rustix::fs::renameat(&self.directory, &temporary, &self.directory, &self.name);
                if renamed.is_err() {
                    let _ = rustix::fs::unlinkat(&self.directory, &temporary, AtFlags::empty());
                }
                Ok(renamed?)
            }
            created => Ok(created?),
        }
    }
}

/// A new file that gets its name only when it is complete.
pub struct AtomicFile {
    pub file: File,
    place: DirFdPath,
    /// The temporary directory that holds the file, on a file system without `O_TMPFILE`.
    scratch: Option<ScratchDir>,
}

impl AtomicFile {
    const NAME: &str = "incomplete";

    /// Creates a new file that will appear at `path` when it is finished. `path` must be a result
    /// of [`resolve_existing`].
    pub fn at(path: &Path) -> io::Result<Self> {
        DirFdPath::new(path)?.begin()
    }

    /// Creates or replaces the file at the absolute `path` with `content`, and with the permissions
    /// that the umask gives a new file. Missing directories are created.
    #[cfg(feature = "image")]
    pub fn write(path: &Path, content: &[u8]) -> io::Result<()> {
        let mut atomic = DirFdPath::in_resolved_parent(path)?.begin()?;
        io::Write::write_all(&mut atomic.file, content)?;
        let mode = rustix::fs::fstat(&atomic.file)?.st_mode;
        atomic.finish(mode)
    }

    /// Creates a new file that will appear as `name` in the open `directory` when it is finished.
    pub fn in_directory(directory: &File, name: &OsStr) -> io::Result<Self> {
        let path = DirFdPath {
            directory: directory.try_clone()?.into(),
            name: name.into(),
        };
        path.begin()
    }

    /// Like [`Self::finish`], but for a path where one of the user's files may already exist. As
    /// far as the launcher's privileges allow, the new file gets the old file's owner, group and
    /// access control list.
    pub fn replace_existing(self, mut mode: u32, policy: ReplacementModePolicy) -> io::Result<()> {
        const ACL: &str = "system.posix_acl_access";
        let Some(existing) = self.place.existing_file() else {
            return self.finish(mode);
        };
        if policy == ReplacementModePolicy::NoWiderThanExisting {
            mode = no_wider_than(mode, existing.st_mode);
        }
        let group = Gid::from_raw(existing.st_gid);
        if rustix::fs::fchown(&self.file, None, Some(group)).is_err() {
            // The new file could not get the old file's group. Members of its actual group counted
            // as "others" for the old file, so give the group no more access than others have.
            mode &= !0o070 | (mode & 0o007) << 3;
        }
        let old_path = Path::new(&path_of(&self.place.directory)).join(&self.place.name);
        let mut acl = [0; 4096];
        if let Ok(length) = rustix::fs::lgetxattr(&old_path, ACL, &mut acl[..]) {
            let _ = rustix::fs::fsetxattr(&self.file, ACL, &acl[..length], XattrFlags::empty());
        }
        // Change the owner last. Once the file belongs to another user, this process may no longer
        // set its mode or link it into the directory.
        let file = self.file.try_clone()?;
        self.finish(mode)?;
        let _ = rustix::fs::fchown(&file, Some(Uid::from_raw(existing.st_uid)), None);
        Ok(())
    }

    /// Sets the permissions of the finished file to `mode`, and makes the file appear at its path.
    /// The setuid, setgid and sticky bits of `mode` are dropped.
    pub fn finish(self, mode: u32) -> io::Result<()> {
        let DirFdPath { directory, name } = &self.place;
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
    destination: DirFdPath,
    scratch: ScratchDir,
}

#[cfg(feature = "image")]
impl AtomicPath {
    /// Prepares to create the absolute `path`. Missing directories are created.
    pub fn at(path: &Path) -> io::Result<Self> {
        let destination = DirFdPath::in_resolved_parent(path)?;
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
        let DirFdPath { directory, name } = &self.destination;
        Ok(rustix::fs::renameat(
            CWD,
            self.temporary_path(),
            directory,
            name,
        )?)
    }
}

#[cfg(feature = "image")]
impl DirFdPath {
    /// Like [`Self::new`], but first resolves the symbolic links in the directories of `path`. A
    /// link in the last component is not followed.
    fn in_resolved_parent(path: &Path) -> io::Result<Self> {
        match (path.parent(), path.file_name()) {
            (Some(parent), Some(name)) => Self::new(&resolve_existing(parent).join(name)),
            _ => Err(io::Error::other("that is not a file's name")),
        }
    }
}

/// Restricts `mode` so that the group and other users get no permission that they lack in the
/// `existing` mode. As an exception, the group or others may gain the execute permission if
/// `existing` grants them any access at all.
fn no_wider_than(mut mode: u32, existing: u32) -> u32 {
    for class in [0o070, 0o007] {
        let allowed = match existing & class {
            0 => 0,
            access => access | 0o111,
        };
        mode &= !class | allowed;
    }
    mode
}

fn open_directory(parent: impl AsFd, name: &OsStr) -> io::Result<OwnedFd> {
    let flags = OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::PATH | OFlags::CLOEXEC;
    Ok(rustix::fs::openat(parent, name, flags, Mode::empty())?)
}

fn path_of(fd: &impl AsRawFd) -> String {
    format!("/proc/self/fd/{}", fd.as_raw_fd())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_replacement_gives_others_no_new_access() {
        for (mode, existing, expected) in [
            (0o644, 0o600, 0o600),
            (0o644, 0o640, 0o640),
            (0o755, 0o640, 0o750),
            (0o711, 0o711, 0o711),
            (0o666, 0o644, 0o644),
            (0o600, 0o644, 0o600),
            (0o644, 0o400, 0o600),
        ] {
            assert_eq!(
                no_wider_than(mode, existing),
                expected,
                "{mode:o} {existing:o}"
            );
        }
    }
}
