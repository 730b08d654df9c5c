//! Loading kernel modules by path.

use core::ffi::CStr;

use rustix::fd::AsFd;
use rustix::fs::OFlags;
use rustix::io::Errno;

use crate::linux::bytes::AsBytes;
use crate::linux::c_text::CText;
use crate::linux::error::{Context, Result};
use crate::linux::fs;

const COMPRESSED: [&[u8]; 3] = [b".ko.gz", b".ko.xz", b".ko.zst"];
const MODULE_INIT_COMPRESSED_FILE: i32 = 4;

/// A file name of up to `NAME_MAX` bytes.
type FileName = heapless::Vec<u8, 255>;

/// Loads the module at `path` with `parameters`, such as `numdummies=2`. It is not an error if the
/// module is already loaded.
///
/// A `.ko.gz`, `.ko.xz` or `.ko.zst` file needs a kernel that decompresses that format
/// (`CONFIG_MODULE_DECOMPRESS`).
///
/// # Errors
///
/// Fails if the file cannot be opened, or with the kernel's errno if the module is rejected: for
/// example `ENOEXEC` for a module of another kernel, or `ENOENT` if a dependency is not loaded.
pub fn load(path: impl AsBytes, parameters: impl AsBytes) -> Result {
    load_file(
        CText::new().set(path.as_text_bytes())?,
        CText::new().set(parameters.as_text_bytes())?,
    )
}

pub fn load_file(path: &CStr, parameters: &CStr) -> Result {
    let flags = if is_compressed(path.to_bytes()) {
        MODULE_INIT_COMPRESSED_FILE
    } else {
        0
    };
    let file = fs::open(path, OFlags::RDONLY)?;
    match rustix::system::finit_module(file, parameters, flags) {
        Err(Errno::EXIST) => Ok(()),
        loaded => loaded.context("load the module", path),
    }
}

/// Loads every module file in `directory`, in the byte order of the file names. Other files are
/// ignored.
///
/// # Errors
///
/// Fails if `directory` cannot be read. Stops at the first module that fails to [`load`], and
/// returns its error.
#[doc(alias = "load_folder")]
pub fn load_dir(directory: impl AsBytes) -> Result {
    load_each(CText::new().set(directory.as_text_bytes())?)
}

fn load_each(directory: &CStr) -> Result {
    // Rescanning the directory for each next name needs no sorted list in memory, so the number of
    // modules is unlimited.
    let mut last = FileName::new();
    while let Some(next) = first_after(&last, directory)? {
        load_file(
            CText::new().join(&[directory.to_bytes(), b"/", &next])?,
            c"",
        )?;
        last = next;
    }
    Ok(())
}

/// Returns the first module file name in `directory` that sorts after `last`.
fn first_after(last: &[u8], directory: &CStr) -> Result<Option<FileName>> {
    let mut best: Option<FileName> = None;
    let opened = fs::open(directory, OFlags::DIRECTORY)?;
    fs::list(opened.as_fd(), directory.to_bytes(), &mut |name, _| {
        let name = name.to_bytes();
        let is_module = name.ends_with(b".ko") || is_compressed(name);
        let is_earlier = best.as_deref().is_none_or(|best| name < best);
        if is_module && name > last && is_earlier {
            let copy = FileName::from_slice(name).map_err(|_| Errno::NAMETOOLONG);
            best = Some(copy.context("load the module", name)?);
        }
        Ok(())
    })?;
    Ok(best)
}

fn is_compressed(name: &[u8]) -> bool {
    COMPRESSED.iter().any(|end| name.ends_with(end))
}
