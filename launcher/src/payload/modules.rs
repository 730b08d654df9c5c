//! Choosing the modules for a guest, and the frames that load them.

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use sysinit::wire::{self, ModuleFlags, Target};

use super::content::Content;
use super::frames;
use super::item::{Item, text};
use crate::error::{Context, Error, Result};
use crate::inspect::Kernel;
use crate::linux::{Index, Load, LoadOrder, ModInfo, Module, Necessity, Stored, modinfo};
use crate::settings::InitSpec;
use crate::version::Version;

/// The guest directory in which the files of `-addModule` stay after they are loaded.
pub const LIB_MODULES: &str = "/lib/modules";

/// The modules of `-addModule`, divided between the base and the job.
#[derive(Default)]
pub struct AddedModules<'a> {
    pub in_base: &'a [OsString],
    pub in_job: &'a [OsString],
}

impl<'a> AddedModules<'a> {
    /// The modules go into the job if one is given as a file, since that file changes with each
    /// build and should not cost a new snapshot each time. They also go there for a standalone init,
    /// which loads all modules itself.
    pub fn divide(modules: &'a [OsString], init: &InitSpec) -> Self {
        if init.standalone || modules.iter().any(|module| is_path(module)) {
            Self {
                in_base: &[],
                in_job: modules,
            }
        } else {
            Self {
                in_base: modules,
                in_job: &[],
            }
        }
    }
}

/// Where the guest gets the files of the modules that it loads.
pub enum ModuleLocation {
    /// Among the launcher's private files. Each file is deleted once its module is loaded.
    Private,
    /// In this guest directory, where the files stay.
    Kept(PathBuf),
}

impl ModuleLocation {
    pub fn lib_modules() -> Self {
        Self::Kept(LIB_MODULES.into())
    }
}

/// The files of some kernel modules, and the frames that load those files.
#[derive(Default)]
pub struct ModuleLoading {
    pub files: Vec<Item>,
    pub frames: Vec<Item>,
}

/// Returns the items that load the modules `wanted`, each after its dependencies. A module is given
/// by name, alias or path. The files are numbered, so that their names sort in load order.
pub fn load(
    kernel: &Kernel,
    wanted: &[OsString],
    location: &ModuleLocation,
) -> Result<ModuleLoading> {
    let (directory, keep_file) = match location {
        ModuleLocation::Private => (Path::new("/.sysinit"), false),
        ModuleLocation::Kept(directory) => (directory.as_path(), true),
    };
    let mut loading = ModuleLoading::default();
    for (number, Load { module, need }) in resolve(kernel, wanted)?.loads.iter().enumerate() {
        let name = module.info.name.replace('/', "_");
        let path = directory.join(format!("{number:04}-{name}.ko"));
        loading.files.push(file_of(module, &path));
        loading.frames.push(Item::frame(wire::Module {
            flags: ModuleFlags {
                optional: *need == Necessity::Optional,
                keep_file,
            },
            path: text(&path),
            guard: initstate_path(module).as_str().into(),
        }));
    }
    Ok(loading)
}

/// Whether `path` has the form of a file that [`load`] puts into [`LIB_MODULES`].
pub fn is_numbered_module(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let has_number = name
        .split_once('-')
        .is_some_and(|(number, _)| number.len() == 4 && number.parse::<u16>().is_ok());
    path.parent() == Some(LIB_MODULES.as_ref()) && has_number && name.ends_with(".ko")
}

/// Returns the items that answer the guest's modprobe `process`, which asks for the module or alias
/// `request`: the module files, a script that loads them, and the signal that wakes the process.
pub fn answer(kernel: &Kernel, process: u32, request: &str) -> Result<Vec<Item>> {
    let none = Index::default();
    let index = index_of(kernel)?.unwrap_or(&none);
    let asked = index.lookup(request);
    let mut order = LoadOrder::default();
    for module in &asked {
        order.add(index, module, Necessity::Optional);
    }

    let mut items = Vec::new();
    let mut loads = Vec::new();
    for Load { module, .. } in &order.loads {
        let path = format!("/.sysinit/{}.{process}.ko", module.info.name);
        // Another process may be loading the same module. Loading the module again makes this
        // process wait until the other has finished.
        let is_asked = asked
            .iter()
            .any(|asked| asked.info.name == module.info.name);
        let guard = if is_asked {
            String::new()
        } else {
            initstate_path(module)
        };
        items.push(file_of(module, path.as_ref()));
        loads.push(Item::frame(wire::Module {
            flags: ModuleFlags {
                optional: true,
                keep_file: false,
            },
            path: path.as_str().into(),
            guard: guard.as_str().into(),
        }));
    }
    items.push(frames::script(
        format!("{}{process}", wire::MODPROBE_ANSWER),
        loads,
    )?);
    items.push(Item::frame(wire::Signal {
        target: Target::Process(process),
        signal: libc::SIGUSR1 as u32,
    }));
    Ok(items)
}

fn is_path(module: &OsStr) -> bool {
    module.as_encoded_bytes().contains(&b'/') || modinfo::name_of(module.as_ref()).is_some()
}

fn index_of(kernel: &Kernel) -> Result<Option<&Index>> {
    kernel
        .modules
        .as_ref()
        .map(|modules| modules.index())
        .transpose()
}

fn file_of(module: &Module, path: &Path) -> Item {
    Item::File {
        path: path.into(),
        mode: 0o644,
        modified: 0,
        content: Content::Module(module.stored.clone()),
    }
}

/// Returns a path that exists in the guest once `module` is loaded.
fn initstate_path(module: &Module) -> String {
    format!("/sys/module/{}/initstate", module.info.name)
}

fn resolve(kernel: &Kernel, wanted: &[OsString]) -> Result<LoadOrder> {
    let mut order = LoadOrder::default();
    if wanted.is_empty() {
        return Ok(order);
    }
    let mut names: Vec<String> = Vec::new();
    let mut files: Vec<Module> = Vec::new();
    for given in wanted {
        if is_path(given) {
            let module = from_file(given.as_ref(), kernel)?;
            names.push(module.info.name.clone());
            files.push(module);
        } else {
            names.push(modinfo::normal(&given.to_string_lossy()));
        }
    }

    let none = Index::default();
    let mut index = std::borrow::Cow::Borrowed(index_of(kernel)?.unwrap_or(&none));
    // The user's module files may depend on each other, and override the kernel's own modules.
    for module in files {
        index
            .to_mut()
            .modules
            .insert(module.info.name.clone(), module);
    }
    for name in names.iter().filter(|name| !index.built_in.contains(*name)) {
        let found = index.lookup(name);
        if found.is_empty() {
            return Err(unknown(name, kernel));
        }
        for module in found {
            order.add(&index, module, Necessity::Required);
        }
    }
    Ok(order)
}

fn unknown(name: &str, kernel: &Kernel) -> Error {
    let cause = format!("kernel {} has none of that name", kernel.release);
    let error = Error::new("load the module", name, cause);
    match kernel.modules {
        Some(_) => error,
        None => error.with_remedy("pass the kernel's modules with -modules"),
    }
}

fn from_file(path: &Path, kernel: &Kernel) -> Result<Module> {
    let stored = Stored::whole(path);
    let mut info = ModInfo::parse(&stored.read()?).context("load the module", path.display())?;
    if info.name.is_empty() {
        info.name = modinfo::name_of(path).unwrap_or_else(|| "module".into());
    }
    // A kernel with symbol versions accepts modules of a neighbouring release, so only the major
    // and minor version must match.
    if Version::of(&info.release) != Version::of(&kernel.release) {
        let cause = format!("it is for kernel {}, not {}", info.release, kernel.release);
        return Err(Error::new("load the module", path.display(), cause));
    }
    Ok(Module { stored, info })
}
