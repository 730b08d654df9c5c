//! Creating and listing directories.

use core::ffi::CStr;
use core::mem::MaybeUninit;

use rustix::fd::{AsFd, BorrowedFd};
use rustix::fs::{FileType, Mode, OFlags, RawDir};
use rustix::io::Errno;

use super::content::open;
use crate::linux::bytes::AsBytes;
use crate::linux::c_text::CStrBuffer;
use crate::linux::error::{Context, Result};

const DIRECTORY_MODE: Mode = Mode::from_raw_mode(0o755);

/// Creates a directory and its missing parents, with mode `0o755`. It is not an error if `path`
/// exists already. See [`mkdir(2)`](https://man7.org/linux/man-pages/man2/mkdir.2.html).
///
/// # Errors
///
/// Fails if a directory cannot be created, for example with `EROFS`, or with `ENOTDIR` if a parent
/// is not a directory.
pub fn create_dir(path: impl AsBytes) -> Result {
    make_directory(path.as_text_bytes())
}

pub fn make_directory(path: &[u8]) -> Result {
    let mut text = CStrBuffer::new();
    let name = text.set(path)?;
    let mut made = rustix::fs::mkdir(name, DIRECTORY_MODE);
    if made == Err(Errno::NOENT) {
        make_parent(path)?;
        made = rustix::fs::mkdir(name, DIRECTORY_MODE);
    }
    match made {
        Err(Errno::EXIST) => Ok(()),
        made => made.context("make the directory", path),
    }
}

fn make_parent(path: &[u8]) -> Result {
    let last_slash = path.iter().rposition(|&byte| byte == b'/').unwrap_or(0);
    let parent = path.get(..last_slash).unwrap_or_default();
    if parent.is_empty() {
        return Ok(());
    }
    make_directory(parent)
}

/// Calls `create` to make a file at `path`. If the parent directory is missing, creates the parent
/// and retries. If `path` exists, unlinks it and retries. `action` is the verb for the error
/// message.
pub fn replace(
    path: &CStr,
    action: &'static str,
    create: &mut dyn FnMut() -> rustix::io::Result<()>,
) -> Result {
    match create() {
        Err(Errno::NOENT) => make_parent(path.to_bytes())?,
        Err(Errno::EXIST) => rustix::fs::unlink(path).context("replace", path)?,
        created => return created.context(action, path),
    }
    create().context(action, path)
}

/// One entry of a directory, as [`read_dir`] reports it.
#[derive(Clone, Copy, Debug)]
pub struct Entry<'a> {
    name: &'a CStr,
    file_type: FileType,
}

impl<'a> Entry<'a> {
    /// Returns the entry's file name, without the directory.
    pub fn name(&self) -> &'a [u8] {
        self.name.to_bytes()
    }

    /// Returns the entry's file type, without following a symbolic link. A few file systems always
    /// report `Unknown`.
    pub fn file_type(&self) -> FileType {
        self.file_type
    }
}

/// Calls `visit` with each entry of the directory at `path` except `.` and `..`, in no particular
/// order. See [`getdents(2)`](https://man7.org/linux/man-pages/man2/getdents.2.html).
///
/// # Errors
///
/// Fails if the directory cannot be opened or read. If `visit` fails, the listing stops and returns
/// that error.
pub fn read_dir(path: impl AsBytes, mut visit: impl FnMut(Entry<'_>) -> Result) -> Result {
    let path = path.as_text_bytes();
    let directory = open(CStrBuffer::new().set(path)?, OFlags::DIRECTORY)?;
    list(directory.as_fd(), path, &mut |name, file_type| {
        visit(Entry { name, file_type })
    })
}

/// Calls `visit` with the name and type of each entry in `directory` except `.` and `..`. `path`
/// names the directory in error messages.
pub fn list(
    directory: BorrowedFd<'_>,
    path: &[u8],
    visit: &mut dyn FnMut(&CStr, FileType) -> Result,
) -> Result {
    let mut buffer = [MaybeUninit::uninit(); 2048];
    let mut items = RawDir::new(directory, &mut buffer);
    while let Some(item) = items.next() {
        let item = item.context("list", path)?;
        if !matches!(item.file_name().to_bytes(), b"." | b"..") {
            visit(item.file_name(), item.file_type())?;
        }
    }
    Ok(())
}
