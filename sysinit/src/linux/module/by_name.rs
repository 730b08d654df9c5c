//! Loading kernel modules by name or alias, as `modprobe` does.

use core::cell::Cell;
use core::ffi::CStr;

use rustix::fd::{AsFd, BorrowedFd};
use rustix::fs::OFlags;
use rustix::io::Errno;

use super::file::load_file;
use super::index::{DepmodIndex, SoftDependencyOrder, name_of};
use super::pattern::{matches, normalize};
use crate::linux::buffer::Buffer;
use crate::linux::bytes::AsBytes;
use crate::linux::c_text::{CText, PATH_MAX};
use crate::linux::cmdline::{self, Cmdline};
use crate::linux::error::{Context, Error, Result};
use crate::linux::fs;
use crate::linux::table::{TextTable, Tokens};

const ACTION: &str = "load the module";
/// The recursion limit for soft dependencies, which may form a cycle.
const MAX_DEPTH: u8 = 4;

/// Loads the module `name` with `parameters`, after loading its dependencies. It is not an error if
/// the module is already loaded or is built into the kernel.
///
/// Modules are looked up in the index files that `depmod` writes to `/lib/modules/RELEASE`:
/// `modules.dep` and, if they exist, `modules.alias`, `modules.softdep` and `modules.builtin`. An
/// alias, such as `fs-ext4`, loads every module with that alias, and succeeds if at least one
/// loads. If `/proc` is mounted, each module also gets its `MODULE.PARAMETER=VALUE` settings from
/// the kernel command line. `modprobe.d` is not read.
///
/// # Errors
///
/// Fails if `modules.dep` cannot be read, with `ENOENT` if `name` is neither a module nor an alias,
/// and with the kernel's errno if the module or a dependency does not load.
pub fn load_by_name(name: impl AsBytes, parameters: impl AsBytes) -> Result {
    with_loader(&|loader| loader.load(name.as_text_bytes(), parameters.as_text_bytes(), 0))
}

/// Loads a driver for each device that has none, by passing the device's `modalias` to
/// [`load_by_name`]. This repeats for the devices that the new drivers discover. `/sys` must be
/// mounted.
///
/// A module that fails to load is ignored, since many drivers reject hardware that only resembles
/// theirs. Some buses, such as USB, discover devices asynchronously, so call this function again
/// while you wait for such a device.
///
/// # Errors
///
/// Fails if `modules.dep` cannot be read, or if `/sys/bus` cannot be opened.
pub fn load_for_devices() -> Result {
    with_loader(&|loader| {
        loop {
            let buses = fs::open(c"/sys/bus", OFlags::DIRECTORY)?;
            each_unbound_device(buses.as_fd(), &|alias| {
                let _ = loader.load_alias(alias, b"", 0);
            });
            if !loader.has_loaded_module.take() {
                return Ok(());
            }
        }
    })
}

/// Calls `visit` with the `modalias` of each device that is not bound to a driver.
fn each_unbound_device(buses: BorrowedFd<'_>, visit: &dyn Fn(&[u8])) {
    each_directory(buses, c".", &|bus| {
        each_directory(bus, c"devices", &|device| {
            if fs::open_in(device, c"driver", OFlags::PATH).is_err()
                && let Ok(alias) = TextTable::read_in(device, c"modalias")
            {
                visit(alias.rows().next().unwrap_or_default());
            }
        });
    });
}

/// Calls `visit` with a descriptor for each entry of the directory `name`. Devices come and go, so
/// entries that cannot be opened are skipped.
fn each_directory(parent: BorrowedFd<'_>, name: &CStr, visit: &dyn Fn(BorrowedFd<'_>)) {
    let Ok(directory) = fs::open_in(parent, name, OFlags::DIRECTORY) else {
        return;
    };
    let _ = fs::list(directory.as_fd(), b"", &mut |name, _| {
        if let Ok(entry) = fs::open_in(directory.as_fd(), name, OFlags::PATH) {
            visit(entry.as_fd());
        }
        Ok(())
    });
}

/// Loads modules by name, using the running kernel's `depmod` index and command line.
struct ModuleLoader<'a> {
    /// The directory of the running kernel's modules, with a trailing slash.
    directory: &'a [u8],
    index: DepmodIndex<'a>,
    cmdline: Cmdline<'a>,
    /// Whether a new module has been loaded since this flag was last cleared.
    has_loaded_module: Cell<bool>,
}

fn with_loader(work: &dyn Fn(&ModuleLoader<'_>) -> Result) -> Result {
    let system = rustix::system::uname();
    let mut directory = CText::new();
    let directory = directory.join(&[b"/lib/modules/", system.release().to_bytes(), b"/"])?;
    let opened = fs::open(directory, OFlags::PATH)?;
    let read = |name| TextTable::read_in(opened.as_fd(), name);
    let dependencies = read(c"modules.dep").context("read modules.dep in", directory)?;
    let aliases = read(c"modules.alias").ok();
    let soft_dependencies = read(c"modules.softdep").ok();
    let built_in = read(c"modules.builtin").ok();
    let mut buffer = [0; cmdline::CAPACITY];
    work(&ModuleLoader {
        directory: directory.to_bytes(),
        index: DepmodIndex {
            dependencies: dependencies.text(),
            aliases: text_or_empty(&aliases),
            soft_dependencies: text_or_empty(&soft_dependencies),
            built_in: text_or_empty(&built_in),
        },
        cmdline: cmdline::read(&mut buffer).unwrap_or(Cmdline::new(b"")),
        has_loaded_module: Cell::new(false),
    })
}

fn text_or_empty(file: &Option<TextTable>) -> &[u8] {
    file.as_ref().map_or(b"", TextTable::text)
}

impl ModuleLoader<'_> {
    fn load(&self, name: &[u8], parameters: &[u8], depth: u8) -> Result {
        match self.index.files(name) {
            Some(files) => self.load_files(files, parameters, depth),
            None if self.index.is_built_in(name) => Ok(()),
            None => self.load_alias(name, parameters, depth),
        }
    }

    fn load_alias(&self, alias: &[u8], parameters: &[u8], depth: u8) -> Result {
        let mut result = Err(Error::os(ACTION, alias, Errno::NOENT));
        self.index.each_with_alias(alias, &mut |name| {
            if let Some(files) = self.index.files(name) {
                let loaded = self.load_files(files, parameters, depth);
                if result.is_err() {
                    result = loaded;
                }
            }
        });
        result
    }

    /// Loads the module `files` in reverse order, so that dependencies come first. Only the first
    /// file in the list gets the `parameters`.
    fn load_files(&self, mut files: Tokens<'_>, parameters: &[u8], depth: u8) -> Result {
        let Some(first) = files.next() else {
            return Ok(());
        };
        self.load_files(files, b"", depth)?;
        let file = first.strip_suffix(b":").unwrap_or(first);
        let name = name_of(file);
        if is_loaded(name) {
            return Ok(());
        }
        self.load_soft_dependencies(name, SoftDependencyOrder::Before, depth);
        self.insert(file, parameters)?;
        if is_loaded(name) {
            self.has_loaded_module.set(true);
        }
        self.load_soft_dependencies(name, SoftDependencyOrder::After, depth);
        Ok(())
    }

    fn load_soft_dependencies(&self, name: &[u8], order: SoftDependencyOrder, depth: u8) {
        if depth < MAX_DEPTH {
            self.index
                .each_soft_dependency(name, order, &mut |dependency| {
                    let _ = self.load(dependency, b"", depth + 1);
                });
        }
    }

    /// Loads one module file. This is a separate, never inlined function so that its large buffers
    /// stay out of the stack frames of the recursive callers.
    #[inline(never)]
    fn insert(&self, file: &[u8], parameters: &[u8]) -> Result {
        let mut all = Buffer::new([0; PATH_MAX]);
        let all = self.with_cmdline_parameters(name_of(file), parameters, &mut all);
        load_file(
            CText::new().join(&[self.directory, file])?,
            all.context(ACTION, file)?,
        )
    }

    /// Builds the parameter string for the module `name` in `all`: first its settings from the
    /// kernel command line, then the caller's `explicit` parameters.
    fn with_cmdline_parameters<'t>(
        &self,
        name: &[u8],
        explicit: &[u8],
        all: &'t mut Buffer<[u8; PATH_MAX]>,
    ) -> rustix::io::Result<&'t CStr> {
        for (key, value) in self.cmdline.parameters() {
            let mut parts = Tokens::new(key, b'.');
            let is_for_module = parts.next().is_some_and(|module| matches(name, module));
            if is_for_module && !parts.rest().is_empty() {
                // The kernel reads a bare `name` as a boolean that is on, but rejects `name=""`.
                if value.is_empty() {
                    all.extend(&[parts.rest(), b" "])?;
                } else {
                    all.extend(&[parts.rest(), b"=\"", value, b"\" "])?;
                }
            }
        }
        all.extend(&[explicit, b"\0"])?;
        CStr::from_bytes_with_nul(all.bytes()).map_err(|_| Errno::INVAL)
    }
}

/// Returns whether sysfs lists the module `name` as loaded. This is faster than trying to load it,
/// since the kernel reads and verifies the whole file before it reports `EEXIST`.
#[inline(never)]
fn is_loaded(name: &[u8]) -> bool {
    // The kernel's module names are shorter than 64 bytes.
    let mut normalized_name = [0; 64];
    for (to, &from) in normalized_name.iter_mut().zip(name) {
        *to = normalize(from);
    }
    let normalized_name = normalized_name.get(..name.len()).unwrap_or_default();
    let mut path = CText::new();
    let path = path.join(&[b"/sys/module/", normalized_name, b"/initstate"]);
    path.is_ok_and(|path| rustix::fs::stat(path).is_ok())
}
