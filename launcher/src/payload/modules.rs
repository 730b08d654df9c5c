//! Choosing the modules for a guest, and the frames that load them.

use std::ffi::{OsStr, OsString};
use std::path::Path;

use sysinit::wire::{self, ModuleFlags, Target};

use super::content::Content;
use super::frames;
use super::item::Item;
use crate::error::{Context, Error, Result};
use crate::inspect::Kernel;
use crate::linux::{Index, Load, LoadOrder, ModInfo, Module, Necessity, Stored, modinfo};
use crate::settings::InitSpec;
use crate::version::Version;

/// The modules of `-addModule`, by the part that brings them.
#[derive(Default)]
pub struct AddedModules<'a> {
    pub in_base: &'a [OsString],
    pub in_job: &'a [OsString],
}

impl<'a> AddedModules<'a> {
    /// A module that is given as a file changes with each build, and should not cost a new snapshot
    /// each time. A standalone init loads all of them itself.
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

/// Where the files of modules go.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ModuleLocation {
    /// Among the launcher's own files, until they are loaded.
    Private,
    /// In `/lib/modules`, for good.
    LibModules,
}

/// The files of some modules, and the frames that load them.
#[derive(Default)]
pub struct Loading {
    pub files: Vec<Item>,
    pub frames: Vec<Item>,
}

/// Loads the modules `wanted`, by name, alias or path, each after its dependencies. The names of
/// their files sort in that order.
pub fn load(kernel: &Kernel, wanted: &[OsString], place: ModuleLocation) -> Result<Loading> {
    let directory = match place {
        ModuleLocation::Private => "/.sysinit",
        ModuleLocation::LibModules => "/lib/modules",
    };
    let mut loading = Loading::default();
    for (number, Load { module, need }) in resolve(kernel, wanted)?.loads.iter().enumerate() {
        let path = format!(
            "{directory}/{number:04}-{}.ko",
            module.info.name.replace('/', "_")
        );
        loading.files.push(file_of(module, &path));
        loading.frames.push(Item::frame(wire::Module {
            flags: ModuleFlags {
                optional: *need == Necessity::Optional,
                keep_file: place == ModuleLocation::LibModules,
            },
            path: path.as_str().into(),
            guard: sign_of_being_loaded(module).as_str().into(),
        }));
    }
    Ok(loading)
}

/// The answer to the guest's modprobe `process`, which asks for `request`.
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
        // Another process may be loading the same module. Loading it again is how to wait until
        // that is done.
        let is_asked = asked
            .iter()
            .any(|asked| asked.info.name == module.info.name);
        let guard = if is_asked {
            String::new()
        } else {
            sign_of_being_loaded(module)
        };
        items.push(file_of(module, &path));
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

fn file_of(module: &Module, path: &str) -> Item {
    Item::File {
        path: path.into(),
        mode: 0o644,
        modified: 0,
        content: Content::Module(module.stored.clone()),
    }
}

/// A path that exists in the guest once `module` is loaded.
fn sign_of_being_loaded(module: &Module) -> String {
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
    // The user's files may depend on each other, and take the place of the kernel's own.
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
    // A kernel with symbol versions takes modules of a neighbouring release, so only the major and
    // minor must fit.
    if Version::of(&info.release) != Version::of(&kernel.release) {
        let cause = format!("it is for kernel {}, not {}", info.release, kernel.release);
        return Err(Error::new("load the module", path.display(), cause));
    }
    Ok(Module { stored, info })
}
