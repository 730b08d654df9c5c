//! Symbolic links.

use core::ffi::CStr;

use rustix::fs::CWD;
use rustix::io::Errno;

use super::directory::replace;
use crate::linux::bytes::AsBytes;
use crate::linux::c_text::{CText, PATH_MAX};
use crate::linux::error::{Context, Result};

/// Makes `link` a symbolic link to `target`, in place of any file of that name, and makes its
/// missing parents. See [`symlink(2)`](https://man7.org/linux/man-pages/man2/symlink.2.html).
pub fn symlink(target: impl AsBytes, link: impl AsBytes) -> Result {
    make_link(
        CText::new().set(target.as_text_bytes())?,
        CText::new().set(link.as_text_bytes())?,
    )
}

pub fn make_link(target: &CStr, link: &CStr) -> Result {
    replace(link, "link", &mut || rustix::fs::symlink(target, link))
}

/// Reads a link's target into `buffer`. One that does not fit is the error `ENAMETOOLONG`.
/// See [`readlink(2)`](https://man7.org/linux/man-pages/man2/readlink.2.html).
pub fn read_link(link: impl AsBytes, buffer: &mut [u8]) -> Result<&[u8]> {
    let mut text = CText::new();
    let link = text.set(link.as_text_bytes())?;
    read_target(link, buffer).context("read the link", link)
}

fn read_target<'a>(link: &CStr, buffer: &'a mut [u8]) -> rustix::io::Result<&'a [u8]> {
    // The kernel cuts a target without saying so, so it gets room for the longest.
    let mut room = [0; PATH_MAX];
    let length = rustix::fs::readlinkat_raw(CWD, link, &mut room[..])?;
    let target = room.get(..length).ok_or(Errno::NAMETOOLONG)?;
    let copy = buffer.get_mut(..length).ok_or(Errno::NAMETOOLONG)?;
    copy.copy_from_slice(target);
    Ok(copy)
}

/// Makes the usual links in `/dev`: `core`, `fd`, `rtc`, `stdin`, `stdout` and `stderr`.
pub fn dev_links() -> Result {
    struct Link {
        path: &'static CStr,
        target: &'static CStr,
    }
    const LINKS: &[Link] = &[
        Link {
            path: c"/dev/core",
            target: c"/proc/kcore",
        },
        Link {
            path: c"/dev/fd",
            target: c"/proc/self/fd",
        },
        Link {
            path: c"/dev/rtc",
            target: c"rtc0",
        },
        Link {
            path: c"/dev/stdin",
            target: c"/proc/self/fd/0",
        },
        Link {
            path: c"/dev/stdout",
            target: c"/proc/self/fd/1",
        },
        Link {
            path: c"/dev/stderr",
            target: c"/proc/self/fd/2",
        },
    ];
    for link in LINKS {
        make_link(link.target, link.path)?;
    }
    Ok(())
}
