//! Operations on a file's name, mode and owner, and creating device nodes.

use rustix::fs::{CWD, FileType, Gid, Mode, StatFs, Uid};
use rustix::io::Errno;

use super::directory::replace;
use crate::linux::bytes::AsBytes;
use crate::linux::c_text::CStrBuffer;
use crate::linux::error::{Context, Result};

/// Returns whether `path` resolves to a file of any type. Symbolic links are followed. See
/// [`stat(2)`](https://man7.org/linux/man-pages/man2/stat.2.html).
pub fn exists(path: impl AsBytes) -> bool {
    let mut text = CStrBuffer::new();
    text.set(path.as_text_bytes())
        .is_ok_and(|path| rustix::fs::stat(path).is_ok())
}

/// Returns the type, the size and the free space of the file system that holds `path`. See
/// [`statfs(2)`](https://man7.org/linux/man-pages/man2/statfs.2.html).
///
/// # Errors
///
/// Fails with the errno of `statfs`, such as `ENOENT`.
pub fn statfs(path: impl AsBytes) -> Result<StatFs> {
    let path = path.as_text_bytes();
    rustix::fs::statfs(CStrBuffer::new().set(path)?).context("inspect the file system of", path)
}

/// Removes a file, a link or an empty directory.
/// See [`unlink(2)`](https://man7.org/linux/man-pages/man2/unlink.2.html).
///
/// # Errors
///
/// Fails if `path` cannot be removed, for example with `ENOENT` if it does not exist, or with
/// `ENOTEMPTY` for a directory that has entries.
pub fn remove(path: impl AsBytes) -> Result {
    let mut text = CStrBuffer::new();
    let path = text.set(path.as_text_bytes())?;
    let mut removed = rustix::fs::unlink(path);
    if removed == Err(Errno::ISDIR) {
        removed = rustix::fs::rmdir(path);
    }
    removed.context("remove", path)
}

/// Moves a file or directory within its file system, and replaces any existing file at `to`. See
/// [`rename(2)`](https://man7.org/linux/man-pages/man2/rename.2.html).
///
/// # Errors
///
/// Fails with the errno of `rename`, such as `ENOENT` if `from` does not exist, or `EXDEV` if the
/// paths are on different mounts.
pub fn rename(from: impl AsBytes, to: impl AsBytes) -> Result {
    rustix::fs::rename(
        CStrBuffer::new().set(from.as_text_bytes())?,
        CStrBuffer::new().set(to.as_text_bytes())?,
    )
    .context("rename", &from)
}

/// Sets a file's permissions, such as `0o600`.
/// See [`chmod(2)`](https://man7.org/linux/man-pages/man2/chmod.2.html).
///
/// # Errors
///
/// Fails with the errno of `chmod`, such as `ENOENT` or `EPERM`.
pub fn set_mode(path: impl AsBytes, mode: u32) -> Result {
    let mut text = CStrBuffer::new();
    let path = text.set(path.as_text_bytes())?;
    rustix::fs::chmod(path, Mode::from_raw_mode(mode)).context("set the mode of", path)
}

/// Sets a file's owner and group. Pass `u32::MAX` for either id to leave it unchanged. See
/// [`chown(2)`](https://man7.org/linux/man-pages/man2/chown.2.html).
///
/// # Errors
///
/// Fails with the errno of `chown`, such as `ENOENT` or `EPERM`.
pub fn set_owner(path: impl AsBytes, user: u32, group: u32) -> Result {
    let mut text = CStrBuffer::new();
    let path = text.set(path.as_text_bytes())?;
    let user = (user != u32::MAX).then(|| Uid::from_raw(user));
    let group = (group != u32::MAX).then(|| Gid::from_raw(group));
    rustix::fs::chown(path, user, group).context("set the owner of", path)
}

/// The type (character or block) and the major and minor numbers of a device, for
/// [`create_device`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Device {
    file_type: FileType,
    major: u32,
    minor: u32,
}

impl Device {
    /// Describes a character device. For example, `/dev/null` has major 1 and minor 3.
    pub const fn character(major: u32, minor: u32) -> Self {
        Self {
            file_type: FileType::CharacterDevice,
            major,
            minor,
        }
    }

    /// Describes a block device.
    pub const fn block(major: u32, minor: u32) -> Self {
        Self {
            file_type: FileType::BlockDevice,
            major,
            minor,
        }
    }

    /// Returns the device number (`dev_t`), or `EINVAL` if the major or minor is out of range. The
    /// kernel would silently drop the excess bits, and so create a node for a different device.
    fn number(self) -> rustix::io::Result<u64> {
        const MAJORS: u32 = 1 << 12;
        const MINORS: u32 = 1 << 20;
        if self.major >= MAJORS || self.minor >= MINORS {
            return Err(Errno::INVAL);
        }
        Ok(rustix::fs::makedev(self.major, self.minor))
    }
}

/// Creates a device node with exactly the permissions `mode`. An existing file of that name is
/// replaced, and missing parent directories are created. See
/// [`mknod(2)`](https://man7.org/linux/man-pages/man2/mknod.2.html).
///
/// # Errors
///
/// Fails with `EINVAL` if the major number exceeds 12 bits or the minor number exceeds 20 bits, and
/// otherwise if the node cannot be created, for example with `EPERM` without `CAP_MKNOD`.
pub fn create_device(path: impl AsBytes, device: Device, mode: u32) -> Result {
    const ACTION: &str = "make the device";
    let mut text = CStrBuffer::new();
    let path = text.set(path.as_text_bytes())?;
    let number = device.number().context(ACTION, path)?;
    replace(path, ACTION, &mut || {
        rustix::fs::mknodat(CWD, path, device.file_type, Mode::empty(), number)
    })?;
    // Set the mode separately, because the umask would clear bits of a mode that is passed to
    // `mknod`.
    set_mode(path, mode)
}
