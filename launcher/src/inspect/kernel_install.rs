//! The files that a distribution would install with the kernel: its configuration, its
//! `System.map`, and its directory in `/lib/modules`.
//!
//! The launcher generates that module directory once, in its cache. The generated directory does
//! not hold the modules themselves. It has mount points and symbolic links, through which the guest
//! reaches the files that came with the kernel, and any `depmod` indexes that were missing.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::{fs, io};

use serde::{Deserialize, Serialize};

use super::devices::DeviceSelection;
use super::extras::extras;
use super::kernel::Kernel;
use crate::cache::{Cache, CacheEntry, CacheKey};
use crate::error::{Context, Result};
use crate::formats::compression;
use crate::host::owner_fs;
use crate::journal::Journal;
use crate::linux::{AUTOFS, DriverSupport, KernelModuleSet, ModuleIndex, depmod};
use crate::tree::{FileKind, FileTree, TreeFormat};

/// The name, inside a cache entry, of the directory that the guest mounts as
/// `/lib/modules/RELEASE`. Existing caches call it "folder", so that on-disk name is fixed.
const DIRECTORY: &str = "folder";
/// The name, inside the same cache entry, of the JSON file that stores the [`ModuleMounts`].
/// Existing caches call it "plan", so that on-disk name is fixed.
const MOUNTS_FILE: &str = "plan";

/// The kernel's files as the guest sees them in `/boot` and `/lib/modules`.
#[derive(Default)]
pub struct KernelInstall {
    pub boot_files: Vec<KernelInfoFile>,
    /// The directory `/lib/modules/RELEASE`. `None` if the guest cannot mount it for lack of 9p.
    pub modules: Option<ModuleDirectory>,
}

/// The kernel's `config` or `System.map`. The guest has the file as `/boot/NAME-RELEASE`, and as
/// `NAME` in the module directory.
pub struct KernelInfoFile {
    pub name: &'static str,
    /// The file's host path.
    pub host: PathBuf,
}

/// The generated directory in the cache that the guest mounts as `/lib/modules/RELEASE`.
pub struct ModuleDirectory {
    entry: CacheEntry,
    /// The host directory with the files that came with the kernel, such as its modules. The guest
    /// mounts it at [`Self::SOURCE`], and the bind mounts and symbolic links in
    /// `/lib/modules/RELEASE` point there.
    pub source: Option<FileTree>,
    pub plan: ModuleMounts,
}

/// The bind mounts and symbolic links that the guest needs in order to reach a kernel's modules and
/// other files. The cache stores this type as JSON.
#[derive(Serialize, Deserialize)]
pub struct ModuleMounts {
    pub binds: Vec<ModuleBindMount>,
    /// The paths of other files that came with the kernel, such as selftests, which the guest gets
    /// as symbolic links.
    pub extras: Vec<PathBuf>,
    /// Whether the kernel has autofs, with which the mounts can be made on demand.
    pub autofs: DriverSupport,
}

/// A bind mount that makes one directory that came with the kernel, such as `kernel`, appear in the
/// guest's `/lib/modules/RELEASE`.
#[derive(Serialize, Deserialize)]
pub struct ModuleBindMount {
    /// The path of the mounted directory, within the tree of files that came with the kernel.
    pub source: PathBuf,
    /// The mount point, relative to the module directory.
    pub name: PathBuf,
}

/// The host directory tree with the files that came with a kernel. The guest's
/// `/lib/modules/RELEASE` is generated from this tree.
struct KernelFilesOnHost {
    tree: FileTree,
    /// The path of the kernel's module directory in `tree`.
    modules: Option<PathBuf>,
    /// The names in the directory `modules`, each with its file type or link target.
    listing: Vec<(OsString, Option<FileKind>)>,
}

impl KernelInstall {
    /// Collects the kernel's files. A failure to generate the module directory is only logged.
    pub fn of(
        kernel: &Kernel,
        devices: &DeviceSelection,
        cache: &Cache,
        journal: &Journal,
    ) -> Self {
        let boot_files = boot_files(kernel);
        let mut modules = None;
        if devices.has_9p() {
            // Most programs never look in `/lib/modules`, so a failure here must not fail the run.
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

fn boot_files(kernel: &Kernel) -> Vec<KernelInfoFile> {
    let Some(kernel_tree) = kernel.kernel_tree() else {
        return Vec::new();
    };
    let mut files = Vec::new();
    for (name, host) in [
        ("config", kernel_tree.config(&kernel.release)),
        (
            "System.map",
            kernel_tree.versioned_file("System.map", &kernel.release),
        ),
    ] {
        // Some distributions let only root read `System.map`.
        if let Some(host) = host.filter(|host| fs::File::open(host).is_ok()) {
            files.push(KernelInfoFile { name, host });
        }
    }
    files
}

impl ModuleDirectory {
    /// The guest path at which the files that came with the kernel, such as its modules, are
    /// mounted.
    pub const SOURCE: &str = "/.sysinit/kernel";
    /// The name of a symbolic link in the guest's `/lib/modules/RELEASE` that points to
    /// [`Self::SOURCE`]. Both directories may be mounted only on first access. A path through this
    /// link enters the module directory first, and so triggers both mounts.
    pub const TO_SOURCE: &str = ".source";

    /// Returns the host path of the generated directory.
    pub fn on_host(&self) -> PathBuf {
        self.entry.file(DIRECTORY)
    }

    /// Returns the module directory for `kernel`, and generates it unless it is cached. Returns
    /// `None` if the kernel came without other files.
    fn get(kernel: &Kernel, boot_files: &[KernelInfoFile], cache: &Cache) -> Result<Option<Self>> {
        let origin = KernelFilesOnHost::of(kernel);
        if origin.is_none() && kernel.modules.is_none() {
            return Ok(None);
        }
        let mut key = kernel
            .modules
            .as_ref()
            .map_or_else(CacheKey::default, KernelModuleSet::key)
            .with(&kernel.files.digest);
        if let Some(origin) = &origin {
            key = origin.add_to(key);
        }
        for file in boot_files {
            key = key.with(file.name).with(cache.digest(&file.host)?);
        }
        let entry = cache.entry("outfit", &key, |entry_directory| {
            let none = ModuleIndex::default();
            let index = kernel
                .modules
                .as_ref()
                .map_or(Ok(&none), KernelModuleSet::index)?;
            let builder = ModuleDirectoryBuilder {
                directory: entry_directory.join(DIRECTORY),
                index,
            };
            let binds = builder
                .make(origin.as_ref(), boot_files)
                .context("write to the cache", entry_directory.display())?;
            let extras = match (kernel.kernel_tree(), &origin) {
                (Some(kernel_tree), Some(origin)) if origin.tree.format == TreeFormat::Mapped => {
                    extras(kernel_tree, origin.modules.as_deref())
                }
                _ => Vec::new(),
            };
            CacheEntry::write(
                entry_directory,
                MOUNTS_FILE,
                &ModuleMounts {
                    binds,
                    extras,
                    autofs: autofs(kernel, index),
                },
            )
        })?;
        Ok(Some(Self {
            plan: entry.read(MOUNTS_FILE)?,
            entry,
            source: origin.map(|origin| origin.tree),
        }))
    }
}

impl KernelFilesOnHost {
    /// Returns the host directory tree with the kernel's files that is exported to the guest. For a
    /// kernel from an archive, that is the whole unpacked archive. Otherwise it is only the module
    /// directory, so that other host files stay hidden.
    ///
    /// Returns `None` for a host kernel without modules, and for a kernel that an older launcher
    /// has cached in the format `package`.
    fn of(kernel: &Kernel) -> Option<Self> {
        let kernel_tree = kernel.kernel_tree();
        if let Some(kernel_tree) = kernel_tree.filter(|kernel_tree| kernel_tree.is_unpacked())
            && kernel.files.given_modules.is_none()
        {
            let modules = kernel_tree.modules(&kernel.release);
            return Some(Self::new(kernel_tree.tree.clone(), modules));
        }
        if kernel_tree.is_none() && kernel.files.given_modules.is_none() {
            return None;
        }
        let tree = FileTree::new(&kernel.modules.as_ref()?.base, TreeFormat::Plain);
        Some(Self::new(tree, Some("/".into())))
    }

    fn new(tree: FileTree, modules: Option<PathBuf>) -> Self {
        let mut listing = Vec::new();
        if let Some(directory) = &modules {
            for name in tree.names(directory) {
                let kind = tree.kind(&directory.join(&name));
                listing.push((name, kind));
            }
        }
        Self {
            tree,
            modules,
            listing,
        }
    }

    /// Adds this tree's path and listing to the cache `key`, so that the module directory is
    /// generated again when either changes.
    fn add_to(&self, mut key: CacheKey) -> CacheKey {
        key = key.with(self.tree.top.as_os_str().as_encoded_bytes());
        for (name, kind) in &self.listing {
            key = key.with(name.as_encoded_bytes()).with(format!("{kind:?}"));
        }
        key
    }
}

fn autofs(kernel: &Kernel, index: &ModuleIndex) -> DriverSupport {
    if index.modules.contains_key(AUTOFS) {
        DriverSupport::Module
    } else if kernel.features.autofs || index.built_in.contains(AUTOFS) {
        DriverSupport::BuiltIn
    } else {
        DriverSupport::Missing
    }
}

/// Generates the guest's `/lib/modules/RELEASE` in a new cache entry.
struct ModuleDirectoryBuilder<'a> {
    directory: PathBuf,
    index: &'a ModuleIndex,
}

impl ModuleDirectoryBuilder<'_> {
    /// Creates and fills the directory, and returns the bind mounts that the guest must add.
    fn make(
        &self,
        origin: Option<&KernelFilesOnHost>,
        boot_files: &[KernelInfoFile],
    ) -> io::Result<Vec<ModuleBindMount>> {
        owner_fs::create_dir(&self.directory)?;
        symlink(
            ModuleDirectory::SOURCE,
            self.directory.join(ModuleDirectory::TO_SOURCE),
        )?;
        for file in boot_files {
            fs::copy(&file.host, self.directory.join(file.name))?;
        }
        let binds = match origin {
            Some(KernelFilesOnHost {
                tree,
                modules: Some(directory),
                listing,
            }) => self.mirror(tree, directory, listing)?,
            Some(_) => Vec::new(),
            None => self.extract_legacy_modules().map(|()| Vec::new())?,
        };
        make_world_readable(&self.directory)?;
        Ok(binds)
    }

    /// Makes the generated directory mirror the kernel's own module directory, which is at
    /// `directory` in `tree`. Each name in `listing`, the content of that directory, gets a mount
    /// point or a symbolic link. Also generates the `depmod` indexes if they are missing.
    fn mirror(
        &self,
        tree: &FileTree,
        directory: &Path,
        listing: &[(OsString, Option<FileKind>)],
    ) -> io::Result<Vec<ModuleBindMount>> {
        let is_build_tree = tree.has(directory.join("Makefile"));
        if !tree.has(directory.join("modules.dep.bin")) {
            let base = tree.on_host(directory);
            let below = if is_build_tree { "kernel" } else { "" };
            let mut paths = BTreeMap::new();
            for (name, module) in &self.index.modules {
                let path = module
                    .stored
                    .path
                    .strip_prefix(&base)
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
            let (source, destination) = (directory.join(name), self.directory.join(name));
            let is_wanted = !is_build_tree || name.as_encoded_bytes().starts_with(b"modules.");
            if !is_wanted || destination.symlink_metadata().is_ok() {
                continue;
            }
            match kind {
                Some(FileKind::Directory) => binds.push(self.bind(&source, name.as_ref())?),
                Some(FileKind::Link(target)) => symlink(target, destination)?,
                _ => symlink(
                    FileTree::new(ModuleDirectory::SOURCE, TreeFormat::Plain).on_host(&source),
                    destination,
                )?,
            }
        }
        Ok(binds)
    }

    /// Creates the mount point `name`, and returns the bind mount of `source` onto it.
    fn bind(&self, source: &Path, name: &Path) -> io::Result<ModuleBindMount> {
        owner_fs::create_dir(&self.directory.join(name))?;
        Ok(ModuleBindMount {
            source: source.into(),
            name: name.into(),
        })
    }

    /// Writes each module to a file of its own. This is needed for a kernel in the legacy cache
    /// format `package`, which older launchers wrote. That format stores all modules in a single
    /// file, and `modprobe` cannot load them from there.
    fn extract_legacy_modules(&self) -> io::Result<()> {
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

/// Makes `path` and everything below it readable for every user of the guest, whatever the host's
/// umask is.
fn make_world_readable(path: &Path) -> io::Result<()> {
    let kind = path.symlink_metadata()?.file_type();
    if kind.is_dir() {
        for item in path.read_dir()? {
            make_world_readable(&item?.path())?;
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
            let tree = FileTree::new(directory.path(), TreeFormat::Plain);
            let origin = KernelFilesOnHost::new(tree, Some("/".into()));
            origin.add_to(CacheKey::default()).hex()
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
