//! Making and listing directories.

use core::ffi::CStr;
use core::mem::MaybeUninit;

use rustix::fd::{AsFd, BorrowedFd};
use rustix::fs::{FileType, Mode, OFlags, RawDir};
use rustix::io::Errno;

use super::content::open;
use crate::linux::bytes::AsBytes;
use crate::linux::c_text::CText;
use crate::linux::error::{Context, Result};

const DIRECTORY_MODE: Mode = Mode::from_raw_mode(0o755);

/// Makes a directory and its missing parents. See
/// [`mkdir(2)`](https://man7.org/linux/man-pages/man2/mkdir.2.html).
pub fn create_dir(path: impl AsBytes) -> Result {
    make_directory(path.as_text_bytes())
}

pub fn make_directory(path: &[u8]) -> Result {
    let mut text = CText::new();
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

/// Calls `create`, and again after making room: a parent if that is missing, or an empty place if
/// that is taken.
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

/// One name in a directory, as [`read_dir`] shows it.
#[derive(Clone, Copy, Debug)]
pub struct Entry<'a> {
    name: &'a CStr,
    file_type: FileType,
}

impl<'a> Entry<'a> {
    /// Its name, without the directory.
    pub fn name(&self) -> &'a [u8] {
        self.name.to_bytes()
    }

    /// What it is. A link is not followed. A few file systems say only `Unknown`.
    pub fn file_type(&self) -> FileType {
        self.file_type
    }
}

/// Calls `visit` with each entry of a directory but `.` and `..`, in no particular order, up to the
/// first error. See [`getdents(2)`](https://man7.org/linux/man-pages/man2/getdents.2.html).
pub fn read_dir(path: impl AsBytes, mut visit: impl FnMut(Entry<'_>) -> Result) -> Result {
    let path = path.as_text_bytes();
    let directory = open(CText::new().set(path)?, OFlags::DIRECTORY)?;
    list(directory.as_fd(), path, &mut |name, file_type| {
        visit(Entry { name, file_type })
    })
}

/// Calls `visit` with each name in `directory` but `.` and `..`. `path` is for errors.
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
