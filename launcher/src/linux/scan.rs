//! Detecting changes to a directory of kernel modules: thoroughly with a full scan, or quickly from
//! the metadata of a few paths.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::built_in::BuiltInModuleMetadata;
use super::drivers::Driver;
use super::index::{LoadOrder, ModuleIndex, ModuleLoadRequirement};
use super::modinfo::{self, ModuleBytesLocation, ModuleFile};
use super::search::{self, ModulePaths};
use crate::cache::{CacheKey, FileStamp};
use crate::error::Result;

/// The name of the autofs kernel module. The guest uses autofs to delay mounting the kernel's
/// module directory until that directory is first accessed.
pub const AUTOFS: &str = "autofs4";

/// The result of a full scan of a directory of kernel modules.
pub struct ModuleScan {
    pub files: Vec<ModuleFile>,
    /// The directories that were searched, relative to the scanned directory.
    directories: Vec<PathBuf>,
    pub built_in: BuiltInModuleMetadata,
    /// A hash of the paths and metadata of all modules, which changes when any module does.
    pub fingerprint: String,
}

impl ModuleScan {
    /// Scans `directory`, which must be a canonical path.
    pub fn of(directory: &Path) -> Result<Self> {
        let built_in = BuiltInModuleMetadata::read(directory);
        let mut key = CacheKey::default()
            .with(&built_in.list)
            .with(&built_in.modinfo);
        let mut files = Vec::new();
        let ModulePaths {
            modules,
            directories,
        } = search::modules_in(directory)?;
        for path in modules {
            if let Some(name) = modinfo::name_of(&path)
                && let Some(stamp) = settled_stamp(&directory.join(&path))
            {
                key = key.with(path.as_os_str().as_encoded_bytes()).with(stamp);
                files.push(ModuleFile {
                    name,
                    stored: ModuleBytesLocation::whole(path),
                });
            }
        }
        Ok(Self {
            files,
            directories,
            built_in,
            fingerprint: key.hex(),
        })
    }
}

/// The few paths in a module directory that every run checks for changes, instead of scanning all
/// modules. The paths are the files of the modules that the launcher itself loads, lists such as
/// `modules.order`, and all subdirectories. A subdirectory's metadata reveals that a module has
/// been added to it.
#[derive(Serialize, Deserialize)]
pub struct QuickCheckPaths {
    /// The hash of all modules' paths and metadata from the last full scan. It is assumed to be
    /// still correct as long as `paths` are unchanged.
    pub fingerprint: String,
    paths: Vec<PathBuf>,
    /// A hash of the metadata of `paths`.
    stamps: String,
}

impl QuickCheckPaths {
    /// Chooses the paths in `directory` that later runs will check, and records their metadata.
    /// `scan` is a full scan of `directory`, and `index` was built from that scan.
    pub fn new(directory: &Path, scan: &ModuleScan, index: &ModuleIndex) -> Self {
        let mut paths = BTreeSet::from(BuiltInModuleMetadata::NAMES.map(PathBuf::from));
        paths.insert("modules.order".into());
        paths.extend(scan.directories.iter().cloned());
        let mut order = LoadOrder::default();
        for name in Driver::ALL.map(Driver::module).into_iter().chain([AUTOFS]) {
            if let Some(module) = index.modules.get(name) {
                order.add(index, module, ModuleLoadRequirement::Required);
            }
        }
        paths.extend(order.loads.into_iter().map(|load| load.module.stored.path));

        let paths: Vec<PathBuf> = paths.into_iter().collect();
        Self {
            fingerprint: scan.fingerprint.clone(),
            stamps: stamps(directory, &paths),
            paths,
        }
    }

    /// Whether all recorded paths, which are relative to `directory`, still have the same metadata.
    pub fn are_unchanged(&self, directory: &Path) -> bool {
        stamps(directory, &self.paths) == self.stamps
    }
}

/// Returns a hash of the metadata of `paths`, which are relative to `directory`.
fn stamps(directory: &Path, paths: &[PathBuf]) -> String {
    let mut key = CacheKey::default();
    for path in paths {
        key = key.with(settled_stamp(&directory.join(path)).unwrap_or_default());
    }
    key.hex()
}

/// Returns, as bytes, the metadata by which a change to the file at `path` is detected. File
/// timestamps are coarse, so if the file has only just changed, this first waits until a further
/// change would get a different timestamp.
fn settled_stamp(path: &Path) -> Option<Vec<u8>> {
    let stamp = FileStamp::of(&path.metadata().ok()?);
    stamp.settle();
    Some(stamp.bytes())
}
