//! Loading kernel modules by name or alias, as `modprobe` does.

use core::cell::Cell;

use rustix::fd::AsFd;
use rustix::fs::OFlags;

use super::file::load_file;
use super::index::{DepmodIndex, name_of};
use super::parameters::{self, ModuleParameterString};
use super::pattern::normalize;
use super::resolver::{ModuleResolver, ModuleSink};
use crate::linux::bytes::AsBytes;
use crate::linux::c_text::CStrBuffer;
use crate::linux::cmdline::{self, Cmdline};
use crate::linux::error::{Context, Result};
use crate::linux::table::TextTable;
use crate::linux::{device, fs};

/// Loads the module `name` with `parameters`, after loading its dependencies. It is not an error if
/// the module is already loaded, or if `name` is the name or an alias of a built-in module.
///
/// Modules are looked up in `/lib/modules/RELEASE`: in `modules.dep` and, if they exist,
/// `modules.alias`, `modules.softdep`, `modules.builtin` and `modules.builtin.modinfo`. If `name`
/// is an alias, such as `fs-ext4`, every module with that alias is loaded, and the call succeeds if
/// at least one loads. An alias skips the modules that are listed in the kernel parameter
/// `modprobe.blacklist=`.
///
/// Unlike `modprobe`, this function does not read `modprobe.d`, does not take `symbol:NAME`, and
/// follows all of a module's `softdep` lines rather than only the first.
///
/// # Errors
///
/// Fails if `modules.dep` cannot be read, with `ENOENT` if `name` is neither a module nor an alias,
/// and with the kernel's errno if the module or a dependency does not load.
pub fn load_by_name(name: impl AsBytes, parameters: impl AsBytes) -> Result {
    with_running_kernel(&|resolver, _| {
        resolver.load(name.as_text_bytes(), parameters.as_text_bytes())
    })
}

/// Loads a driver for each [device that has none](device::for_each_unbound), by passing the
/// device's modalias to [`load_by_name`]. This repeats for the devices that the new drivers
/// discover. `/sys` must be mounted.
///
/// A module that fails to load is ignored, since many drivers reject hardware that only resembles
/// theirs. Some buses, such as USB and MMC, discover devices asynchronously, so call this function
/// again while you wait for such a device.
///
/// # Errors
///
/// Fails if `modules.dep` cannot be read, or if `/sys/bus` cannot be opened.
pub fn load_for_devices() -> Result {
    with_running_kernel(&|resolver, kernel| {
        loop {
            device::for_each_unbound(|_, alias| {
                let _ = resolver.load(alias, b"");
            })?;
            if !kernel.has_loaded_module.take() {
                return Ok(());
            }
        }
    })
}

/// Does a dry run of [`load_by_name`]: calls `visit` with each module file that would be loaded,
/// and with that module's parameters. The modules are looked up in `directory`, and `cmdline`
/// stands in for the kernel's command line. A file may be visited twice.
///
/// # Errors
///
/// Fails as [`load_by_name`] does.
pub fn show_depends(
    directory: &[u8],
    cmdline: Cmdline<'_>,
    name: &[u8],
    explicit: &[u8],
    visit: &dyn Fn(&[u8], &[u8]),
) -> Result {
    /// A [`ModuleSink`] for dry runs. It passes each module file to `visit` instead of loading the
    /// file into the kernel.
    struct ModuleLister<'a> {
        cmdline: Cmdline<'a>,
        visit: &'a dyn Fn(&[u8], &[u8]),
    }
    impl ModuleSink for ModuleLister<'_> {
        fn is_loaded(&self, _: &[u8]) -> bool {
            false
        }

        fn insert(&self, file: &[u8], explicit: &[u8]) -> Result {
            let mut all = ModuleParameterString::new([0; _]);
            parameters::append_from_cmdline(self.cmdline, name_of(file), &mut all)
                .and_then(|()| all.extend(&[explicit]))
                .context("list", file)?;
            (self.visit)(file, all.bytes());
            Ok(())
        }
    }
    let listing = ModuleLister { cmdline, visit };
    with_resolver(directory, cmdline, &listing, &|resolver| {
        resolver.load(name, explicit)
    })
}

/// The running kernel, into which the modules in `directory` are loaded.
struct RunningKernel<'a> {
    /// The directory of the kernel's modules, with a trailing slash.
    directory: &'a [u8],
    /// Whether a new module has been loaded since this flag was last cleared.
    has_loaded_module: Cell<bool>,
}

fn with_running_kernel(work: &dyn Fn(&ModuleResolver<'_>, &RunningKernel<'_>) -> Result) -> Result {
    let system = rustix::system::uname();
    let mut directory = CStrBuffer::new();
    let directory = directory.join(&[b"/lib/modules/", system.release().to_bytes(), b"/"])?;
    let kernel = RunningKernel {
        directory: directory.to_bytes(),
        has_loaded_module: Cell::new(false),
    };
    let mut buffer = [0; cmdline::CAPACITY];
    let cmdline = cmdline::read(&mut buffer).unwrap_or(Cmdline::new(b""));
    with_resolver(kernel.directory, cmdline, &kernel, &|resolver| {
        work(resolver, &kernel)
    })
}

/// Reads the index files in `directory`, and calls `work` with a resolver for them.
fn with_resolver(
    directory: &[u8],
    cmdline: Cmdline<'_>,
    sink: &dyn ModuleSink,
    work: &dyn Fn(&ModuleResolver<'_>) -> Result,
) -> Result {
    let opened = fs::open(CStrBuffer::new().set(directory)?, OFlags::PATH)?;
    let read = |name| TextTable::read_in(opened.as_fd(), name);
    let dependencies = read(c"modules.dep").context("read modules.dep in", directory)?;
    let aliases = read(c"modules.alias").ok();
    let soft_dependencies = read(c"modules.softdep").ok();
    let built_in = read(c"modules.builtin").ok();
    let built_in_info = read(c"modules.builtin.modinfo").ok();
    work(&ModuleResolver {
        index: DepmodIndex {
            dependencies: dependencies.text(),
            aliases: text_or_empty(&aliases),
            soft_dependencies: text_or_empty(&soft_dependencies),
            built_in: text_or_empty(&built_in),
            built_in_info: text_or_empty(&built_in_info),
        },
        cmdline,
        sink,
    })
}

fn text_or_empty(file: &Option<TextTable>) -> &[u8] {
    file.as_ref().map_or(b"", TextTable::text)
}

impl ModuleSink for RunningKernel<'_> {
    /// Checks in sysfs whether the module is loaded. That is faster than trying to load the module,
    /// since the kernel reads and verifies the whole file before it reports `EEXIST`.
    fn is_loaded(&self, name: &[u8]) -> bool {
        // The kernel's module names are shorter than 64 bytes.
        let mut normalized_name = [0; 64];
        for (to, &from) in normalized_name.iter_mut().zip(name) {
            *to = normalize(from);
        }
        let normalized_name = normalized_name.get(..name.len()).unwrap_or_default();
        let mut path = CStrBuffer::new();
        let path = path.join(&[b"/sys/module/", normalized_name, b"/initstate"]);
        path.is_ok_and(|path| rustix::fs::stat(path).is_ok())
    }

    fn insert(&self, file: &[u8], parameters: &[u8]) -> Result {
        load_file(
            CStrBuffer::new().join(&[self.directory, file])?,
            parameters,
            None,
        )?;
        if self.is_loaded(name_of(file)) {
            self.has_loaded_module.set(true);
        }
        Ok(())
    }
}
