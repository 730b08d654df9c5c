//! Symbolic links.

use core::ffi::CStr;

use rustix::fs::CWD;
use rustix::io::Errno;

use super::directory::replace;
use crate::linux::bytes::AsBytes;
use crate::linux::c_text::{CStrBuffer, PATH_MAX};
use crate::linux::error::{Context, Result};

/// Creates `link` as a symbolic link to `target`. An existing file of that name is replaced, and
/// missing parent directories are created. See
/// [`symlink(2)`](https://man7.org/linux/man-pages/man2/symlink.2.html).
///
/// # Errors
///
/// Fails if the link or a parent directory cannot be created, and with `EISDIR` if `link` is an
/// existing directory.
pub fn symlink(target: impl AsBytes, link: impl AsBytes) -> Result {
    make_link(
        CStrBuffer::new().set(target.as_text_bytes())?,
        CStrBuffer::new().set(link.as_text_bytes())?,
    )
}

pub fn make_link(target: &CStr, link: &CStr) -> Result {
    replace(link, "link", &mut || rustix::fs::symlink(target, link))
}

/// Reads the target of the symbolic link `link` into `buffer`, and returns the target. See
/// [`readlink(2)`](https://man7.org/linux/man-pages/man2/readlink.2.html).
///
/// # Errors
///
/// Fails with `ENOENT` if `link` does not exist, with `EINVAL` if it is not a symbolic link, and
/// with `ENAMETOOLONG` if the target does not fit into `buffer`.
pub fn read_link(link: impl AsBytes, buffer: &mut [u8]) -> Result<&[u8]> {
    let mut text = CStrBuffer::new();
    let link = text.set(link.as_text_bytes())?;
    read_target(link, buffer).context("read the link", link)
}

fn read_target<'a>(link: &CStr, buffer: &'a mut [u8]) -> rustix::io::Result<&'a [u8]> {
    // `readlink` silently truncates a long target, so read into a buffer that fits any target.
    let mut full_target = [0; PATH_MAX];
    let length = rustix::fs::readlinkat_raw(CWD, link, &mut full_target[..])?;
    let target = full_target.get(..length).ok_or(Errno::NAMETOOLONG)?;
    let copy = buffer.get_mut(..length).ok_or(Errno::NAMETOOLONG)?;
    copy.copy_from_slice(target);
    Ok(copy)
}

/// Creates the usual symbolic links in `/dev`: `core`, `fd`, `rtc`, `stdin`, `stdout` and `stderr`.
///
/// # Errors
///
/// Fails if a link cannot be created, for example with `EROFS`.
pub fn dev_links() -> Result {
    /// A symbolic link to create in `/dev`.
    struct DeviceSymlink {
        path: &'static CStr,
        target: &'static CStr,
    }
    const LINKS: &[DeviceSymlink] = &[
        DeviceSymlink {
            path: c"/dev/core",
            target: c"/proc/kcore",
        },
        DeviceSymlink {
            path: c"/dev/fd",
            target: c"/proc/self/fd",
        },
        DeviceSymlink {
            path: c"/dev/rtc",
            target: c"rtc0",
        },
        DeviceSymlink {
            path: c"/dev/stdin",
            target: c"/proc/self/fd/0",
        },
        DeviceSymlink {
            path: c"/dev/stdout",
            target: c"/proc/self/fd/1",
        },
        DeviceSymlink {
            path: c"/dev/stderr",
            target: c"/proc/self/fd/2",
        },
    ];
    for link in LINKS {
        make_link(link.target, link.path)?;
    }
    Ok(())
}
