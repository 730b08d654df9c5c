//! Opening a file, and reading or writing all of it.

use core::ffi::CStr;

use rustix::fd::{AsFd, BorrowedFd, OwnedFd};
use rustix::fs::{CWD, Mode, OFlags};
use rustix::io::Errno;

use crate::linux::bytes::AsBytes;
use crate::linux::c_text::CStrBuffer;
use crate::linux::error::{Context, Result};

const FILE_MODE: Mode = Mode::from_raw_mode(0o644);

/// Replaces the content of the file at `path`, and creates the file if it is missing. See
/// [`write(2)`](https://man7.org/linux/man-pages/man2/write.2.html).
///
/// # Errors
///
/// Fails if the file cannot be opened or written, for example with `ENOENT` if its parent directory
/// is missing.
pub fn write(path: impl AsBytes, content: impl AsBytes) -> Result {
    write_file(
        CStrBuffer::new().set(path.as_text_bytes())?,
        OFlags::CREATE | OFlags::TRUNC,
        content.as_text_bytes(),
    )
}

pub fn write_file(path: &CStr, flags: OFlags, content: &[u8]) -> Result {
    let file = open(path, OFlags::WRONLY | flags)?;
    write_all(file.as_fd(), content).context("write", path)
}

/// Reads the whole file at `path` into `buffer`, and returns the content. See
/// [`read(2)`](https://man7.org/linux/man-pages/man2/read.2.html).
///
/// # Errors
///
/// Fails if the file cannot be opened or read, and with `EFBIG` if it does not fit into `buffer`.
pub fn read(path: impl AsBytes, buffer: &mut [u8]) -> Result<&[u8]> {
    read_file(CStrBuffer::new().set(path.as_text_bytes())?, buffer)
}

pub fn read_file<'a>(path: &CStr, buffer: &'a mut [u8]) -> Result<&'a [u8]> {
    let file = open(path, OFlags::RDONLY)?;
    read_all(file.as_fd(), buffer).context("read", path)
}

pub fn read_all<'a>(file: BorrowedFd<'_>, buffer: &'a mut [u8]) -> rustix::io::Result<&'a [u8]> {
    let mut length = 0;
    loop {
        // Once the buffer is full, try to read one more byte, to learn whether the file ends
        // exactly there.
        let mut spare = [0];
        let free = match buffer.get_mut(length..) {
            Some(free) if !free.is_empty() => free,
            _ => &mut spare,
        };
        match rustix::io::read(file, free)? {
            0 => return Ok(buffer.get(..length).unwrap_or_default()),
            _ if length == buffer.len() => return Err(Errno::FBIG),
            count => length += count,
        }
    }
}

pub fn open(path: &CStr, flags: OFlags) -> Result<OwnedFd> {
    open_in(CWD, path, flags).context("open", path)
}

pub fn open_in(
    directory: BorrowedFd<'_>,
    name: &CStr,
    flags: OFlags,
) -> rustix::io::Result<OwnedFd> {
    let flags = flags | OFlags::CLOEXEC | OFlags::NOCTTY;
    rustix::fs::openat(directory, name, flags, FILE_MODE)
}

pub fn write_all(fd: BorrowedFd<'_>, mut bytes: &[u8]) -> rustix::io::Result<()> {
    while !bytes.is_empty() {
        match rustix::io::write(fd, bytes) {
            Ok(count) => bytes = bytes.get(count..).unwrap_or_default(),
            Err(Errno::INTR) => {}
            Err(errno) => return Err(errno),
        }
    }
    Ok(())
}

pub fn write_pieces(fd: BorrowedFd<'_>, pieces: &[&[u8]]) -> rustix::io::Result<()> {
    pieces.iter().try_for_each(|piece| write_all(fd, piece))
}
