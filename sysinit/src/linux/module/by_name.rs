//! Modules by their names and aliases, as `modprobe` loads them.

use core::cell::Cell;
use core::ffi::CStr;

use rustix::fd::{AsFd, BorrowedFd};
use rustix::fs::OFlags;
use rustix::io::Errno;

use super::file::load_file;
use super::index::{Index, When, name_of};
use super::pattern::{matches, normal};
use crate::linux::buffer::Buffer;
use crate::linux::bytes::AsBytes;
use crate::linux::c_text::{CText, PATH_MAX};
use crate::linux::cmdline::{self, Cmdline};
use crate::linux::error::{Context, Error, Result};
use crate::linux::fs;
use crate::linux::table::{Pieces, Table};

const ACTION: &str = "load the module";
/// How far soft dependencies are followed. They may form a circle.
const MAX_DEPTH: u8 = 4;

/// Loads the module `name` with `parameters`, after those that it needs. One that is loaded already
/// or built in is no error, and one that is unknown is `ENOENT`.
///
/// It reads `/lib/modules/RELEASE` as `depmod` leaves it: `modules.dep`, and where they exist
/// `modules.alias`, `modules.softdep` and `modules.builtin`. An alias, such as `fs-ext4`, loads
/// each module that has it, and succeeds if one does. With `/proc`, each module also gets the
/// `MODULE.PARAMETER=VALUE` of the kernel's command line. `modprobe.d` is not read.
pub fn load_by_name(name: impl AsBytes, parameters: impl AsBytes) -> Result {
    with_loader(&|loader| loader.load(name.as_text_bytes(), parameters.as_text_bytes(), 0))
}

/// Loads the modules for each device that has no driver, as [`load_by_name`] does for its
/// `modalias`, and then those for the devices that this brings to light. It needs `/sys`.
///
/// A module that fails is no error, since many refuse hardware that only looks like theirs. Some
/// buses, such as USB, find their devices later, so call it again while you wait for one.
pub fn load_for_devices() -> Result {
    with_loader(&|loader| {
        loop {
            let buses = fs::open(c"/sys/bus", OFlags::DIRECTORY)?;
            each_lone_device(buses.as_fd(), &|alias| {
                let _ = loader.load_alias(alias, b"", 0);
            });
            if !loader.has_added.take() {
                return Ok(());
            }
        }
    })
}

/// Calls `visit` with the alias of each device that has no driver.
fn each_lone_device(buses: BorrowedFd<'_>, visit: &dyn Fn(&[u8])) {
    each_directory(buses, c".", &|bus| {
        each_directory(bus, c"devices", &|device| {
            if fs::open_in(device, c"driver", OFlags::PATH).is_err()
                && let Ok(alias) = Table::read_in(device, c"modalias")
            {
                visit(alias.rows().next().unwrap_or_default());
            }
        });
    });
}

/// Calls `visit` with each entry of the directory `name`. Devices come and go, so what cannot be
/// opened is passed over.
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

struct Loader<'a> {
    /// The directory of the running kernel's modules, with a slash at its end.
    directory: &'a [u8],
    index: Index<'a>,
    cmdline: Cmdline<'a>,
    /// Whether the kernel has gained a module.
    has_added: Cell<bool>,
}

fn with_loader(work: &dyn Fn(&Loader<'_>) -> Result) -> Result {
    let system = rustix::system::uname();
    let mut directory = CText::new();
    let directory = directory.join(&[b"/lib/modules/", system.release().to_bytes(), b"/"])?;
    let opened = fs::open(directory, OFlags::PATH)?;
    let read = |name| Table::read_in(opened.as_fd(), name);
    let dependencies = read(c"modules.dep").context("read modules.dep in", directory)?;
    let aliases = read(c"modules.alias").ok();
    let soft_dependencies = read(c"modules.softdep").ok();
    let built_in = read(c"modules.builtin").ok();
    let mut buffer = [0; cmdline::CAPACITY];
    work(&Loader {
        directory: directory.to_bytes(),
        index: Index {
            dependencies: dependencies.text(),
            aliases: text_if_any(&aliases),
            soft_dependencies: text_if_any(&soft_dependencies),
            built_in: text_if_any(&built_in),
        },
        cmdline: cmdline::read(&mut buffer).unwrap_or(Cmdline::new(b"")),
        has_added: Cell::new(false),
    })
}

fn text_if_any(file: &Option<Table>) -> &[u8] {
    file.as_ref().map_or(b"", Table::text)
}

impl Loader<'_> {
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

    /// Loads `files` from the last to the first, which gets the `parameters`.
    fn load_files(&self, mut files: Pieces<'_>, parameters: &[u8], depth: u8) -> Result {
        let Some(first) = files.next() else {
            return Ok(());
        };
        self.load_files(files, b"", depth)?;
        let file = first.strip_suffix(b":").unwrap_or(first);
        let name = name_of(file);
        if is_loaded(name) {
            return Ok(());
        }
        self.load_wanted(name, When::Before, depth);
        self.insert(file, parameters)?;
        if is_loaded(name) {
            self.has_added.set(true);
        }
        self.load_wanted(name, When::After, depth);
        Ok(())
    }

    fn load_wanted(&self, name: &[u8], when: When, depth: u8) {
        if depth < MAX_DEPTH {
            self.index.each_wanted_by(name, when, &mut |wanted| {
                let _ = self.load(wanted, b"", depth + 1);
            });
        }
    }

    /// Its buffers are large, so they stay off the stack of the functions that recurse.
    #[inline(never)]
    fn insert(&self, file: &[u8], parameters: &[u8]) -> Result {
        let mut all = Buffer::new([0; PATH_MAX]);
        let all = self.with_inherited(name_of(file), parameters, &mut all);
        load_file(
            CText::new().join(&[self.directory, file])?,
            all.context(ACTION, file)?,
        )
    }

    /// The command line's parameters for the module `name`, followed by `own`.
    fn with_inherited<'t>(
        &self,
        name: &[u8],
        own: &[u8],
        all: &'t mut Buffer<[u8; PATH_MAX]>,
    ) -> rustix::io::Result<&'t CStr> {
        for (key, value) in self.cmdline.parameters() {
            let mut parts = Pieces::new(key, b'.');
            let is_for_module = parts.next().is_some_and(|module| matches(name, module));
            if is_for_module && !parts.rest().is_empty() {
                // A switch without a value is on, but one with an empty value is an error.
                if value.is_empty() {
                    all.extend(&[parts.rest(), b" "])?;
                } else {
                    all.extend(&[parts.rest(), b"=\"", value, b"\" "])?;
                }
            }
        }
        all.extend(&[own, b"\0"])?;
        CStr::from_bytes_with_nul(all.bytes()).map_err(|_| Errno::INVAL)
    }
}

/// The kernel would read and check a whole file before it says that it has that module.
#[inline(never)]
fn is_loaded(name: &[u8]) -> bool {
    // No module has a longer name.
    let mut normal_name = [0; 64];
    for (to, &from) in normal_name.iter_mut().zip(name) {
        *to = normal(from);
    }
    let normal_name = normal_name.get(..name.len()).unwrap_or_default();
    let mut path = CText::new();
    let path = path.join(&[b"/sys/module/", normal_name, b"/initstate"]);
    path.is_ok_and(|path| rustix::fs::stat(path).is_ok())
}
