//! What a distribution would install with the kernel: its configuration, its `System.map`, and its
//! directory in `/lib/modules`.
//!
//! That directory is made once, in the cache. It holds the indexes that the kernel came without,
//! and places at which the guest mounts or links the kernel's own files.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::{fs, io};

use serde::{Deserialize, Serialize};

use super::devices::Devices;
use super::extras::extras;
use super::kernel::Kernel;
use crate::cache::{Cache, Entry, Key};
use crate::error::{Context, Result};
use crate::formats::compression;
use crate::host::owner_fs;
use crate::journal::Journal;
use crate::linux::{AUTOFS, Index, Modules, Support, depmod};
use crate::tree::{FileKind, Tree, TreeFormat};

const DIRECTORY: &str = "folder";
const PLAN: &str = "plan";

#[derive(Default)]
pub struct KernelInstall {
    pub boot_files: Vec<BootFile>,
    /// There is none without 9p.
    pub modules: Option<ModuleDirectory>,
}

/// A file that `/boot` has as `NAME-RELEASE`, and the module directory as `NAME`.
pub struct BootFile {
    pub name: &'static str,
    pub host: PathBuf,
}

pub struct ModuleDirectory {
    entry: Entry,
    /// What its binds and links lead to, once that is mounted at [`Self::SOURCE`].
    pub source: Option<Tree>,
    pub plan: ModuleMounts,
}

#[derive(Serialize, Deserialize)]
pub struct ModuleMounts {
    pub binds: Vec<Bind>,
    /// The source's other files.
    pub extras: Vec<PathBuf>,
    pub autofs: Support,
}

/// A directory of the source that is shown in the module directory.
#[derive(Serialize, Deserialize)]
pub struct Bind {
    pub source: PathBuf,
    pub name: PathBuf,
}

/// Where the kernel's own files are.
struct Origin {
    tree: Tree,
    /// The directory of the modules in that tree.
    modules: Option<PathBuf>,
    /// The names in the directory `modules`, each with its file type or link target.
    listing: Vec<(OsString, Option<FileKind>)>,
}

impl KernelInstall {
    pub fn of(kernel: &Kernel, devices: &Devices, cache: &Cache, journal: &Journal) -> Self {
        let boot_files = boot_files(kernel);
        let mut modules = None;
        if devices.has_9p() {
            // Most runs never look there.
            match ModuleDirectory::get(kernel, &boot_files, cache) {
                Ok(directory) => modules = directory,
                Err(error) => journal.detail(format_args!(
                    "/lib/modules lacks the kernel's directory: {error}"
                )),
            }
        }
        Self {
            boot_files,
            modules,
        }
    }
}

fn boot_files(kernel: &Kernel) -> Vec<BootFile> {
    let Some(surroundings) = kernel.surroundings() else {
        return Vec::new();
    };
    let mut files = Vec::new();
    for (name, host) in [
        ("config", surroundings.config(&kernel.release)),
        (
            "System.map",
            surroundings.of_release("System.map", &kernel.release),
        ),
    ] {
        // Some distributions let only root read the map.
        if let Some(host) = host.filter(|host| fs::File::open(host).is_ok()) {
            files.push(BootFile { name, host });
        }
    }
    files
}

impl ModuleDirectory {
    pub const SOURCE: &str = "/.sysinit/kernel";
    /// A link to [`Self::SOURCE`]. A path through it has both mounted on demand.
    pub const TO_SOURCE: &str = ".source";

    pub fn on_host(&self) -> PathBuf {
        self.entry.file(DIRECTORY)
    }

    fn get(kernel: &Kernel, boot_files: &[BootFile], cache: &Cache) -> Result<Option<Self>> {
        let origin = Origin::of(kernel);
        if origin.is_none() && kernel.modules.is_none() {
            return Ok(None);
        }
        let mut key = kernel
            .modules
            .as_ref()
            .map_or_else(Key::default, Modules::key)
            .with(&kernel.files.digest);
        if let Some(origin) = &origin {
            key = origin.add_to(key);
        }
        for file in boot_files {
            key = key.with(file.name).with(cache.digest(&file.host)?);
        }
        let entry = cache.entry("outfit", &key, |draft| {
            let none = Index::default();
            let index = kernel.modules.as_ref().map_or(Ok(&none), Modules::index)?;
            let maker = Maker {
                directory: draft.join(DIRECTORY),
                index,
            };
            let binds = maker
                .make(origin.as_ref(), boot_files)
                .context("write to the cache", draft.display())?;
            let extras = match (kernel.surroundings(), &origin) {
                (Some(around), Some(origin)) if origin.tree.form == TreeFormat::Mapped => {
                    extras(around, origin.modules.as_deref())
                }
                _ => Vec::new(),
            };
            Entry::write(
                draft,
                PLAN,
                &ModuleMounts {
                    binds,
                    extras,
                    autofs: autofs(kernel, index),
                },
            )
        })?;
        Ok(Some(Self {
            plan: entry.read(PLAN)?,
            entry,
            source: origin.map(|origin| origin.tree),
        }))
    }
}

impl Origin {
    /// Of the host's files, the guest gets only the directory of the modules.
    fn of(kernel: &Kernel) -> Option<Self> {
        let around = kernel.surroundings();
        if let Some(around) = around.filter(|around| around.is_unpacked())
            && kernel.files.given_modules.is_none()
        {
            let modules = around.modules(&kernel.release);
            return Some(Self::new(around.tree.clone(), modules));
        }
        if around.is_none() && kernel.files.given_modules.is_none() {
            return None;
        }
        let tree = Tree::new(&kernel.modules.as_ref()?.base, TreeFormat::Plain);
        Some(Self::new(tree, Some("/".into())))
    }

    fn new(tree: Tree, modules: Option<PathBuf>) -> Self {
        let mut listing = Vec::new();
        if let Some(directory) = &modules {
            for name in tree.names(directory) {
                let kind = tree.node(&directory.join(&name));
                listing.push((name, kind));
            }
        }
        Self {
            tree,
            modules,
            listing,
        }
    }

    /// Extends `key` by everything here that the generated module directory depends on.
    fn add_to(&self, mut key: Key) -> Key {
        key = key.with(self.tree.top.as_os_str().as_encoded_bytes());
        for (name, kind) in &self.listing {
            key = key.with(name.as_encoded_bytes()).with(format!("{kind:?}"));
        }
        key
    }
}

fn autofs(kernel: &Kernel, index: &Index) -> Support {
    if index.modules.contains_key(AUTOFS) {
        Support::Module
    } else if kernel.features.autofs || index.built_in.contains(AUTOFS) {
        Support::BuiltIn
    } else {
        Support::Missing
    }
}

struct Maker<'a> {
    directory: PathBuf,
    index: &'a Index,
}

impl Maker<'_> {
    fn make(&self, origin: Option<&Origin>, boot_files: &[BootFile]) -> io::Result<Vec<Bind>> {
        owner_fs::create_dir(&self.directory)?;
        symlink(
            ModuleDirectory::SOURCE,
            self.directory.join(ModuleDirectory::TO_SOURCE),
        )?;
        for file in boot_files {
            fs::copy(&file.host, self.directory.join(file.name))?;
        }
        let binds = match origin {
            Some(Origin {
                tree,
                modules: Some(directory),
                listing,
            }) => self.mirror(tree, directory, listing)?,
            Some(_) => Vec::new(),
            None => self.unpack_first_releases().map(|()| Vec::new())?,
        };
        open_to_all(&self.directory)?;
        Ok(binds)
    }

    /// Gives each name in the source's `directory` its place here.
    fn mirror(
        &self,
        tree: &Tree,
        directory: &Path,
        listing: &[(OsString, Option<FileKind>)],
    ) -> io::Result<Vec<Bind>> {
        let is_build_tree = tree.has(directory.join("Makefile"));
        if !tree.has(directory.join("modules.dep.bin")) {
            let top = tree.on_host(directory);
            let below = if is_build_tree { "kernel" } else { "" };
            let mut paths = BTreeMap::new();
            for (name, module) in &self.index.modules {
                let path = module
                    .stored
                    .path
                    .strip_prefix(&top)
                    .map_err(io::Error::other)?;
                paths.insert(name.clone(), Path::new(below).join(path));
            }
            depmod::write(&self.directory, self.index, &paths)?;
        }
        let mut binds = Vec::new();
        if is_build_tree {
            binds.push(self.bind(directory, "kernel".as_ref())?);
            symlink("kernel", self.directory.join("build"))?;
        }
        for (name, kind) in listing {
            let (source, place) = (directory.join(name), self.directory.join(name));
            let is_wanted = !is_build_tree || name.as_encoded_bytes().starts_with(b"modules.");
            if !is_wanted || place.symlink_metadata().is_ok() {
                continue;
            }
            match kind {
                Some(FileKind::Directory) => binds.push(self.bind(&source, name.as_ref())?),
                Some(FileKind::Link(target)) => symlink(target, place)?,
                _ => symlink(
                    Tree::new(ModuleDirectory::SOURCE, TreeFormat::Plain).on_host(&source),
                    place,
                )?,
            }
        }
        Ok(binds)
    }

    fn bind(&self, source: &Path, name: &Path) -> io::Result<Bind> {
        owner_fs::create_dir(&self.directory.join(name))?;
        Ok(Bind {
            source: source.into(),
            name: name.into(),
        })
    }

    /// The first release kept all modules of a package in one file.
    fn unpack_first_releases(&self) -> io::Result<()> {
        owner_fs::create_dir(&self.directory.join("kernel"))?;
        let mut paths = BTreeMap::new();
        for (name, module) in &self.index.modules {
            let raw = module.stored.raw().map_err(io::Error::other)?;
            let (suffix, bytes) = match compression::module_suffix(&raw) {
                Some(suffix) => (suffix, raw),
                None => ("", module.stored.expand(raw).map_err(io::Error::other)?),
            };
            let path = PathBuf::from(format!("kernel/{name}.ko{suffix}"));
            fs::write(self.directory.join(&path), bytes)?;
            paths.insert(name.clone(), path);
        }
        depmod::write(&self.directory, self.index, &paths)
    }
}

/// Whatever the user's umask is, every user of the guest may read it.
fn open_to_all(path: &Path) -> io::Result<()> {
    let kind = path.symlink_metadata()?.file_type();
    if kind.is_dir() {
        for item in path.read_dir()? {
            open_to_all(&item?.path())?;
        }
        fs::set_permissions(path, fs::Permissions::from_mode(0o755))?;
    } else if kind.is_file() {
        fs::set_permissions(path, fs::Permissions::from_mode(0o644))?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_key_covers_the_types_and_link_targets_in_the_module_directory() {
        let directory = tempfile::tempdir().unwrap();
        let build = directory.path().join("build");
        let key = || {
            let tree = Tree::new(directory.path(), TreeFormat::Plain);
            let origin = Origin::new(tree, Some("/".into()));
            origin.add_to(Key::default()).hex()
        };
        let mut keys = std::collections::HashSet::new();
        for target in ["/usr/src/old", "/usr/src/new", "/usr/src/old"] {
            symlink(target, &build).unwrap();
            keys.insert(key());
            fs::remove_file(&build).unwrap();
        }
        fs::create_dir(&build).unwrap();
        keys.insert(key());
        assert_eq!(keys.len(), 3);
    }
}
