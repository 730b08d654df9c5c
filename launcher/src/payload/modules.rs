//! Choosing the kernel modules for a guest, and building the protocol messages ("frames") that tell
//! the guest's init to load them.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use sysinit::wire::{self, ModuleFlags, Target};

use super::content::FileContent;
use super::frames;
use super::item::{PayloadItem, text};
use crate::error::{Context, Error, Result};
use crate::inspect::program::Program;
use crate::inspect::{InspectedPrograms, Kernel};
use crate::linux::{
    LoadOrder, ModInfo, Module, ModuleBytesLocation, ModuleIndex, ModuleLoadRequirement,
    ScheduledModule, modinfo,
};
use crate::settings::{InitSpec, ModuleParameters};
use crate::version::Version;

/// The guest directory that holds the files of the modules that `-addModule` names. The files stay
/// there after the modules are loaded.
pub const LIB_MODULES: &str = "/lib/modules";

/// The kernel modules that the user named with `-addModule`, split by when the guest loads them.
/// The launcher saves a snapshot of the booted guest, and restores it for later runs. A module is
/// loaded either once, before that snapshot is saved, or anew on each run.
#[derive(Default)]
pub struct AddedModules<'a> {
    /// The modules that are loaded during the boot, and are therefore part of the snapshot.
    pub in_base: &'a [OsString],
    /// The modules that are sent to the guest with the program, and loaded on each run.
    pub in_job: &'a [OsString],
}

impl<'a> AddedModules<'a> {
    /// Decides when `modules` are loaded. By default, all are loaded before the snapshot is saved.
    /// All are loaded on each run instead if any is given as a file, since such a file changes with
    /// each build and would need a new snapshot each time. They are also sent with each run if the
    /// user's program is PID 1 (`-standalone`), since that program loads all modules itself.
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

/// The place in the guest where the launcher puts the module files that the guest will load.
pub enum ModuleLocation {
    /// In `/.sysinit`, the launcher's own directory in the guest. Each file is deleted once its
    /// module is loaded.
    Private,
    /// In the given guest directory. The files stay there after the modules are loaded.
    Kept(PathBuf),
    /// In [`LIB_MODULES`] of an initramfs that `-pack` writes. Such an initramfs may boot on any
    /// machine, so a module whose hardware is absent is skipped without an error.
    Packed,
}

impl ModuleLocation {
    pub fn lib_modules() -> Self {
        Self::Kept(LIB_MODULES.into())
    }
}

/// What a guest needs to load some kernel modules: the module files, and the protocol messages
/// ("frames") that tell the guest's init to load each file.
#[derive(Default)]
pub struct ModuleLoadPlan {
    pub files: Vec<PayloadItem>,
    pub frames: Vec<PayloadItem>,
}

/// Returns the files and protocol messages with which the guest loads the modules `wanted`, each
/// after its dependencies. A module is given by name, alias or path. The files are numbered, so
/// that their names sort in load order.
pub fn load(
    kernel: &Kernel,
    wanted: &[OsString],
    location: &ModuleLocation,
) -> Result<ModuleLoadPlan> {
    let (directory, keep_file) = match location {
        ModuleLocation::Private => (Path::new("/.sysinit"), false),
        ModuleLocation::Kept(directory) => (directory.as_path(), true),
        ModuleLocation::Packed => (Path::new(LIB_MODULES), true),
    };
    let mut loading = ModuleLoadPlan::default();
    for (number, ScheduledModule { module, need }) in
        resolve(kernel, wanted)?.loads.iter().enumerate()
    {
        let name = module.info.name.replace('/', "_");
        let path = directory.join(format!("{number:04}-{name}.ko"));
        loading.files.push(file_of(module, &path));
        loading.frames.push(PayloadItem::frame(wire::Module {
            flags: ModuleFlags {
                optional: *need == ModuleLoadRequirement::Optional,
                keep_file,
                may_lack_hardware: matches!(location, ModuleLocation::Packed),
            },
            path: text(&path),
            guard: initstate_path(module).as_str().into(),
        }));
    }
    Ok(loading)
}

/// Whether `path` looks like `/lib/modules/NNNN-NAME.ko`, which is how [`load`] names its files.
pub fn is_numbered_module(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let has_number = name
        .split_once('-')
        .is_some_and(|(number, _)| number.len() == 4 && number.parse::<u16>().is_ok());
    path.parent() == Some(LIB_MODULES.as_ref()) && has_number && name.ends_with(".ko")
}

/// Builds the reply to a modprobe process in the guest, which has the PID `process` and is waiting
/// for the module or alias `request`. The reply consists of the module files, a script that loads
/// them, and the signal that wakes the process.
pub fn answer(kernel: &Kernel, process: u32, request: &str) -> Result<Vec<PayloadItem>> {
    let none = ModuleIndex::default();
    let index = index_of(kernel)?.unwrap_or(&none);
    let asked = index.lookup(request);
    let mut order = LoadOrder::default();
    for module in &asked {
        order.add(index, module, ModuleLoadRequirement::Optional);
    }

    let mut items = Vec::new();
    let mut loads = Vec::new();
    for ScheduledModule { module, .. } in &order.loads {
        let path = format!("/.sysinit/{}.{process}.ko", module.info.name);
        // The guest does not load a module if the path in the message's `guard` field exists. Leave
        // `guard` unset for the requested module, so that the guest always tries to load it.
        // Another process may be in the middle of loading the same module, and the second attempt
        // then waits until the module is ready.
        let is_asked = asked
            .iter()
            .any(|asked| asked.info.name == module.info.name);
        let guard = if is_asked {
            String::new()
        } else {
            initstate_path(module)
        };
        items.push(file_of(module, path.as_ref()));
        loads.push(PayloadItem::frame(wire::Module {
            flags: ModuleFlags {
                optional: true,
                ..ModuleFlags::default()
            },
            path: path.as_str().into(),
            guard: guard.as_str().into(),
        }));
    }
    items.push(frames::script(
        format!("{}{process}", wire::MODPROBE_ANSWER),
        loads,
    )?);
    items.push(PayloadItem::frame(wire::Signal {
        target: Target::Process(process),
        signal: libc::SIGUSR1 as u32,
    }));
    Ok(items)
}

fn is_path(module: &OsStr) -> bool {
    module.as_encoded_bytes().contains(&b'/') || modinfo::name_of(module.as_ref()).is_some()
}

fn index_of(kernel: &Kernel) -> Result<Option<&ModuleIndex>> {
    kernel
        .modules
        .as_ref()
        .map(|modules| modules.index())
        .transpose()
}

fn file_of(module: &Module, path: &Path) -> PayloadItem {
    PayloadItem::File {
        path: path.into(),
        mode: 0o644,
        modified: 0,
        content: FileContent::Module(module.stored.clone()),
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

    let none = ModuleIndex::default();
    let mut index = std::borrow::Cow::Borrowed(index_of(kernel)?.unwrap_or(&none));
    // Add the user's module files to the index, so that they can depend on each other. They replace
    // the kernel's own modules of the same names.
    for module in files {
        index
            .to_mut()
            .modules
            .insert(module.info.name.clone(), module);
    }
    // Skip the name of a built-in module. Nothing needs to be loaded for it, even if loadable
    // modules have that name as an alias.
    for name in names.iter().filter(|name| !index.built_in.contains(*name)) {
        let found = index.lookup(name);
        let is_built_in = index.is_built_in(name);
        if found.is_empty() && !is_built_in {
            return Err(unknown(name, kernel));
        }
        // Skip a user's module file that has the same name as a built-in module, since the kernel
        // would refuse to load it.
        let found = found
            .into_iter()
            .filter(|module| !index.built_in.contains(&module.info.name));
        // A name such as `crc32` can match both built-in code and loadable modules with other
        // implementations. The built-in code is enough, so those modules are optional.
        let need = if is_built_in && !index.modules.contains_key(name) {
            ModuleLoadRequirement::Optional
        } else {
            ModuleLoadRequirement::Required
        };
        for module in found {
            order.add(&index, module, need);
        }
    }
    Ok(order)
}

/// Returns one guest file for each module that was given parameters, as in
/// `-addModule 'dummy numdummies=2'`. The guest's init reads the file whenever it loads that
/// module, even if the module is a driver that the launcher loads for its own devices.
///
/// Fails if the guest's init is a user's program (`-init` or `-standalone`) that does not read such
/// files.
pub fn parameter_files(
    kernel: &Kernel,
    all: &[ModuleParameters],
    init: &InitSpec,
    programs: &InspectedPrograms,
) -> Result<Vec<PayloadItem>> {
    const ACTION: &str = "pass parameters to the module";
    let init = if init.standalone {
        &programs.main
    } else {
        &programs.init
    };
    let mut by_module: BTreeMap<String, Vec<&str>> = BTreeMap::new();
    for ModuleParameters { module, text } in all {
        if let Some(init) = init
            && !reads_parameter_files(init)?
        {
            let cause = format!("the init {} does not read them", init.path.display());
            let remedy =
                "rebuild it with this version of sysinit, and let sysinit load the modules";
            return Err(Error::new(ACTION, module.display(), cause).with_remedy(remedy));
        }
        let names = module_names(kernel, module)?;
        if names.is_empty() {
            let cause = format!("it is built into kernel {}", kernel.release);
            let remedy = "put MODULE.PARAMETER=VALUE on the kernel's command line, as with -append";
            return Err(Error::new(ACTION, module.display(), cause).with_remedy(remedy));
        }
        for name in names {
            by_module.entry(name).or_default().push(text);
        }
    }
    let file = |(name, texts): (String, Vec<&str>)| {
        let path = format!("{}{}", wire::MODULE_PARAMETERS, name.replace('/', "_"));
        PayloadItem::file(path, 0o644, texts.join(" ").into_bytes())
    };
    Ok(by_module.into_iter().map(file).collect())
}

/// Returns the names of the loadable modules that the name, alias or path `given` stands for.
fn module_names(kernel: &Kernel, given: &OsStr) -> Result<Vec<String>> {
    if is_path(given) {
        return Ok(vec![from_file(given.as_ref(), kernel)?.info.name]);
    }
    let name = given.to_string_lossy();
    let none = ModuleIndex::default();
    let index = index_of(kernel)?.unwrap_or(&none);
    let found = index.lookup(&name);
    if found.is_empty() && !index.is_built_in(&name) {
        return Err(unknown(&name, kernel));
    }
    Ok(found
        .iter()
        .map(|module| module.info.name.clone())
        .collect())
}

/// Whether `init` reads the files that [`parameter_files`] creates. It is assumed to do so if its
/// executable contains the path under which those files are stored.
fn reads_parameter_files(init: &Program) -> Result<bool> {
    let bytes = std::fs::read(&init.path).context("read", init.path.display())?;
    Ok(memchr::memmem::find(&bytes, wire::MODULE_PARAMETERS.as_bytes()).is_some())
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
    let stored = ModuleBytesLocation::whole(path);
    let mut info = ModInfo::parse(&stored.read()?).context("load the module", path.display())?;
    if info.name.is_empty() {
        info.name = modinfo::name_of(path).unwrap_or_else(|| "module".into());
    }
    // Compare only the major and minor version. A kernel that is built with symbol versions can
    // load modules from a slightly different release.
    if Version::of(&info.release) != Version::of(&kernel.release) {
        let cause = format!("it is for kernel {}, not {}", info.release, kernel.release);
        return Err(Error::new("load the module", path.display(), cause));
    }
    Ok(Module { stored, info })
}
