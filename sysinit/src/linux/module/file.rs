//! Loading kernel modules by path.

use core::ffi::CStr;

use rustix::fd::{AsFd, BorrowedFd};
use rustix::fs::OFlags;
use rustix::io::Errno;

use super::index::name_of;
use super::modinfo::ModInfoSection;
use super::parameters::{self, ModuleParameterString};
use super::pattern::is_same_name;
use crate::linux::buffer::Buffer;
use crate::linux::bytes::AsBytes;
use crate::linux::c_text::CStrBuffer;
use crate::linux::error::{Context, Result};
use crate::linux::fs;
use crate::linux::table::{self, ByteSplitter};

const ACTION: &str = "load the module";
const COMPRESSED: [&[u8]; 3] = [b".ko.gz", b".ko.xz", b".ko.zst"];
const MODULE_INIT_COMPRESSED_FILE: i32 = 4;

/// A file name of up to `NAME_MAX` bytes.
type FileName = heapless::Vec<u8, 255>;

/// Loads the module at `path` with `parameters`, such as `numdummies=2`. It is not an error if the
/// module is already loaded. The module also gets [its parameters from the kernel's command line
/// and from `-addModule`](super).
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
        CStrBuffer::new().set(path.as_text_bytes())?,
        parameters.as_text_bytes(),
        None,
    )
}

/// The names of the modules that were not loaded because the machine lacks their hardware.
pub struct SkippedModules(Buffer<[u8; 4096]>);

impl SkippedModules {
    pub const fn new() -> Self {
        Self(Buffer::new([0; _]))
    }

    /// Returns whether a module failed with `errno` because hardware is absent: either the module's
    /// own hardware, or that of a module in `dependencies`. `dependencies` is a comma-separated
    /// list of names, or `None` if the dependencies are unknown.
    fn explains(&self, errno: Errno, dependencies: Option<&[u8]>) -> bool {
        let is_needed = |skipped| {
            dependencies.is_none_or(|list| {
                ByteSplitter::new(list, b',').any(|dependency| is_same_name(dependency, skipped))
            })
        };
        // A module fails with `ENOENT` if it needs a symbol from a dependency that is not loaded.
        errno == Errno::NODEV
            || (errno == Errno::NOENT && table::columns(self.0.bytes()).any(is_needed))
    }
}

/// Loads the module at `path`. If `skipped` is given and the module's hardware is absent, adds the
/// module to `skipped` instead of failing.
pub fn load_file(path: &CStr, explicit: &[u8], skipped: Option<&mut SkippedModules>) -> Result {
    let file = fs::open(path, OFlags::RDONLY)?;
    insert(file.as_fd(), path.to_bytes(), explicit, skipped).context(ACTION, path)
}

fn insert(
    file: BorrowedFd<'_>,
    path: &[u8],
    explicit: &[u8],
    skipped: Option<&mut SkippedModules>,
) -> rustix::io::Result<()> {
    let flags = if is_compressed(path) {
        MODULE_INIT_COMPRESSED_FILE
    } else {
        0
    };
    let info = ModInfoSection::read(file);
    let field = |key: &[u8]| info.as_ref()?.value(key);
    let name = field(b"name=").unwrap_or_else(|| name_in_path(path));
    let mut all = ModuleParameterString::new([0; _]);
    match rustix::system::finit_module(file, parameters::collect(name, explicit, &mut all)?, flags)
    {
        Ok(()) | Err(Errno::EXIST) => Ok(()),
        Err(errno) => match skipped {
            Some(skipped) if skipped.explains(errno, field(b"depends=")) => {
                skipped.0.extend(&[name, b" "])
            }
            _ => Err(errno),
        },
    }
}

/// Derives a module's name from its `path`, for a compressed module whose metadata cannot be read.
/// A four-digit prefix only sets the load order, and is dropped: `0003-dummy.ko.xz` gives `dummy`.
fn name_in_path(path: &[u8]) -> &[u8] {
    match name_of(path) {
        [a, b, c, d, b'-', name @ ..] if table::number(&[*a, *b, *c, *d]).is_some() => name,
        name => name,
    }
}

/// Loads every module file in `directory`, in the byte order of the file names. Other files are
/// ignored.
///
/// A module that finds none of its hardware, and says so with `ENODEV`, is skipped. So are the
/// modules that depend on a skipped one. The same directory thus works on any CPU and hypervisor.
///
/// The metadata of a compressed module cannot be read, so its name comes from its file name, such
/// as `dummy.ko.xz` or `0003-dummy.ko.xz`, and its dependencies are unknown. If such a module fails
/// for a missing symbol, and an earlier module was skipped, the compressed module is skipped too.
///
/// # Errors
///
/// Fails if `directory` cannot be read. Stops at the first module that fails to [`load`] for any
/// other reason, and returns its error.
#[doc(alias = "load_folder")]
pub fn load_dir(directory: impl AsBytes) -> Result {
    load_each(CStrBuffer::new().set(directory.as_text_bytes())?)
}

fn load_each(directory: &CStr) -> Result {
    // Find each module by scanning the directory again for the next name in order. That needs no
    // sorted list in memory, so the number of modules is unlimited.
    let mut last = FileName::new();
    let mut skipped = SkippedModules::new();
    while let Some(next) = first_after(&last, directory)? {
        load_file(
            CStrBuffer::new().join(&[directory.to_bytes(), b"/", &next])?,
            b"",
            Some(&mut skipped),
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
            best = Some(copy.context(ACTION, name)?);
        }
        Ok(())
    })?;
    Ok(best)
}

fn is_compressed(name: &[u8]) -> bool {
    COMPRESSED.iter().any(|end| name.ends_with(end))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_absent_hardware_and_a_skipped_dependency_are_excused() {
        let mut skipped = SkippedModules::new();
        assert!(skipped.explains(Errno::NODEV, Some(b"")));
        assert!(!skipped.explains(Errno::NOENT, None));
        skipped.0.extend(&[b"hv_vmbus "]).unwrap();
        assert!(skipped.explains(Errno::NOENT, Some(b"scsi_mod,hv-vmbus")));
        assert!(skipped.explains(Errno::NOENT, None));
        assert!(!skipped.explains(Errno::NOENT, Some(b"hv,scsi_mod")));
        assert!(!skipped.explains(Errno::NOEXEC, Some(b"hv_vmbus")));
    }

    #[test]
    fn a_file_name_loses_only_the_number_of_its_load_order() {
        assert_eq!(name_in_path(b"/lib/modules/0012-9p.ko.xz"), b"9p");
        assert_eq!(name_in_path(b"a.b/104-quad-8.ko.zst"), b"104-quad-8");
    }
}
