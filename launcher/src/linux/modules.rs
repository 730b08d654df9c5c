//! The cached description of a kernel's modules: a small summary that every run reads, and a large
//! index that is read only on demand.

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use super::built_in::BuiltInModuleMetadata;
use super::drivers::{Driver, DriverSupport};
use super::index::{DeviceNode, ModuleIndex};
use super::modinfo::{self, ModuleBytesLocation, ModuleFile};
use super::scan::{ModuleScan, QuickCheckPaths};
use super::search;
use crate::cache::{Cache, CacheEntry, CacheKey, CachedValueFile};
use crate::error::{Context, Error, Result};
use crate::journal::Journal;

/// The facts about a kernel's modules that every run needs. The cache stores this type as JSON.
#[derive(Debug, Serialize, Deserialize)]
pub struct KernelModulesSummary {
    /// A hash of the content of all modules.
    pub digest: String,
    pub count: usize,
    /// The kernel release that the modules were built for, if any module states it.
    pub release: Option<String>,
    /// For each driver that the launcher may need, whether it is built in or a loadable module. A
    /// driver that is in neither list of modules is left out.
    pub drivers: Vec<(Driver, DriverSupport)>,
    /// The device nodes that the modules declare.
    pub nodes: Vec<DeviceNode>,
}

impl KernelModulesSummary {
    fn of(index: &ModuleIndex, digest: String) -> Self {
        let mut drivers = Vec::new();
        for driver in Driver::ALL {
            if index.built_in.contains(driver.module()) {
                drivers.push((driver, DriverSupport::BuiltIn));
            } else if index.modules.contains_key(driver.module()) {
                drivers.push((driver, DriverSupport::Module));
            }
        }
        let mut releases = index.modules.values().map(|module| &module.info.release);
        Self {
            digest,
            count: index.modules.len(),
            release: releases.find(|release| !release.is_empty()).cloned(),
            drivers,
            nodes: index.nodes(),
        }
    }

    /// Returns whether `driver` is built in or a loadable module, or `None` if it is in neither
    /// list of modules.
    pub fn support(&self, driver: Driver) -> Option<DriverSupport> {
        let (_, support) = self.drivers.iter().find(|(known, _)| *known == driver)?;
        Some(*support)
    }
}

/// All modules of the guest's kernel: their directory on the host, and their cached summary and
/// index.
pub struct KernelModuleSet {
    pub summary: KernelModulesSummary,
    /// Where the modules come from, as shown in messages about the kernel. This is either a
    /// directory's path, or a phrase such as "its package", meaning the kernel's package.
    pub origin: String,
    /// The host directory to which the paths in the cached index are relative.
    pub base: PathBuf,
    /// The cache entry that holds the summary and the index.
    entry: Arc<CacheEntry>,
    index: OnceLock<Result<ModuleIndex>>,
    /// `Some` if the cache entry was assumed to be up to date after checking only a few of the
    /// module directory's files for changes.
    quick_check: Option<PendingFullScan>,
}

/// A pending confirmation that a cached module index is up to date. To save time, only a few paths
/// in the module directory (the [`QuickCheckPaths`]) were checked for changes. A full scan of the
/// directory must confirm the result before a module outside those paths is used.
struct PendingFullScan {
    /// The fingerprint that a full scan must give if no module has changed.
    fingerprint: String,
    /// The cache file that stores the [`QuickCheckPaths`]. The file is removed if the full scan
    /// finds a change, so that the next run indexes the directory again.
    cached_watch: CachedValueFile,
}

/// Returns the cache key for the index of the modules that `key` identifies. A fixed text is added
/// to `key`, so that indexes written by older launchers are not reused. Those indexes lack the
/// aliases of built-in modules, and some soft dependencies.
fn entry_key(key: CacheKey) -> CacheKey {
    key.with("with built-in aliases")
}

impl KernelModuleSet {
    /// Indexes the kernel modules in `files`, and writes the index and its summary into
    /// `directory`, which becomes a new cache entry. The paths in `files` are relative to `base`.
    fn write(
        directory: &Path,
        base: &Path,
        files: &[ModuleFile],
        built_in: &BuiltInModuleMetadata,
    ) -> Result<()> {
        let (index, digest) = ModuleIndex::build(base, files, built_in);
        CacheEntry::write(
            directory,
            "summary",
            &KernelModulesSummary::of(&index, digest),
        )?;
        CacheEntry::write(directory, "index", &index)
    }

    /// Opens the modules that [`Self::write`] has described in `entry`.
    pub fn from_entry(entry: Arc<CacheEntry>, base: PathBuf, origin: String) -> Result<Self> {
        Ok(Self {
            summary: entry.read("summary")?,
            origin,
            base,
            entry,
            index: OnceLock::new(),

            quick_check: None,
        })
    }

    /// Opens the modules in a host `directory`, which is the module directory of one release or a
    /// build tree. Indexes them unless the cache has a current index.
    pub fn in_directory(directory: &Path, cache: &Cache, journal: &Journal) -> Result<Self> {
        let directory = directory
            .canonicalize()
            .context("read the modules in", directory.display())?;
        let cached_watch = cache.value(
            &CacheKey::default()
                .with("modules in")
                .with(directory.as_os_str().as_encoded_bytes()),
        );
        let origin = directory.display().to_string();
        if let Some(watched) = cached_watch.load::<QuickCheckPaths>()
            && watched.are_unchanged(&directory)
            && let Some(entry) = cache.find(
                "modules",
                &entry_key(CacheKey::default().with(&watched.fingerprint)),
            )
        {
            let fingerprint = watched.fingerprint;
            return Ok(Self {
                quick_check: Some(PendingFullScan {
                    fingerprint,
                    cached_watch,
                }),
                ..Self::from_entry(entry.into(), directory, origin)?
            });
        }
        let scan = ModuleScan::of(&directory)?;
        let entry = cache.entry(
            "modules",
            &entry_key(CacheKey::default().with(&scan.fingerprint)),
            |entry_directory| {
                journal.with_progress(format!("indexing {} modules", scan.files.len()), || {
                    Self::write(entry_directory, &directory, &scan.files, &scan.built_in)
                })
            },
        )?;
        let modules = Self::from_entry(entry.into(), directory, origin)?;
        modules.cache_watched_paths(&scan, &cached_watch)?;
        Ok(modules)
    }

    /// Stores in the cache a few paths of the module directory, with their metadata. Later runs
    /// check only those paths to decide that `scan` is still valid.
    fn cache_watched_paths(&self, scan: &ModuleScan, cached_watch: &CachedValueFile) -> Result<()> {
        // A `Makefile` shows that the directory is a kernel build tree, where a new module may
        // appear at any depth. Store no paths for such a tree, so that every run scans it in full.
        if self.base.join("Makefile").exists() {
            return Ok(());
        }
        let watched = QuickCheckPaths::new(&self.base, scan, self.index()?);
        // Later runs compare the file metadata in `watched` with the files, to decide whether the
        // cached index is still valid. Store the metadata only if a second scan shows that no
        // module has changed. Otherwise a stale index would pass that comparison.
        if ModuleScan::of(&self.base)?.fingerprint == scan.fingerprint {
            cached_watch.store(&watched);
        }
        Ok(())
    }

    /// Opens the modules in `directory`, which is part of an archive or image that the launcher has
    /// unpacked into its cache. Unpacked files never change, so `key` alone identifies the modules,
    /// and no scan for changes is needed.
    pub fn unpacked(
        directory: PathBuf,
        key: &CacheKey,
        origin: String,
        cache: &Cache,
        journal: &Journal,
    ) -> Result<Self> {
        let entry = cache.entry("modules", &entry_key(key.clone()), |entry_directory| {
            let built_in = BuiltInModuleMetadata::read(&directory);
            let file = |path: PathBuf| {
                Some(ModuleFile {
                    name: modinfo::name_of(&path)?,
                    stored: ModuleBytesLocation::whole(path),
                })
            };
            let files: Vec<ModuleFile> = search::modules_in(&directory)?
                .modules
                .into_iter()
                .filter_map(file)
                .collect();
            journal.with_progress(format!("indexing {} modules", files.len()), || {
                Self::write(entry_directory, &directory, &files, &built_in)
            })
        })?;
        Self::from_entry(entry.into(), directory, origin)
    }

    /// Returns a key that changes whenever a module's content or path does.
    pub fn key(&self) -> CacheKey {
        CacheKey::default()
            .with(&self.summary.digest)
            .with(self.entry.digest("index").unwrap_or_default())
    }

    /// Returns a new scan of the module directory if any module has changed since the summary was
    /// cached. The directory is scanned only if it has so far had just a quick check, which covers
    /// a few of its paths.
    fn scan_if_changed(&self) -> Result<Option<ModuleScan>> {
        let Some(quick_check) = &self.quick_check else {
            return Ok(None);
        };
        let scan = ModuleScan::of(&self.base)?;
        if scan.fingerprint == quick_check.fingerprint {
            return Ok(None);
        }
        quick_check.cached_watch.remove();
        Ok(Some(scan))
    }

    /// Returns a text for cache keys that covers any change which `KernelModulesSummary::digest` has
    /// missed. If a module has changed since that digest was cached, the text is a new hash of all
    /// modules' paths and metadata. Otherwise the text is empty.
    pub fn change_beyond_digest(&self) -> Result<String> {
        Ok(self
            .scan_if_changed()?
            .map_or_else(String::new, |scan| scan.fingerprint))
    }

    /// Returns the index of all modules, with absolute paths. The first call reads it from the
    /// cache.
    pub fn index(&self) -> Result<&ModuleIndex> {
        self.index
            .get_or_init(|| self.read_index())
            .as_ref()
            .map_err(Error::clone)
    }

    fn read_index(&self) -> Result<ModuleIndex> {
        // The caller may look up any module, but so far only a few paths may have been checked for
        // changes. So scan the whole directory, and rebuild the index if a module has changed.
        let mut index: ModuleIndex = match self.scan_if_changed()? {
            Some(scan) => {
                let (index, _digest) = ModuleIndex::build(&self.base, &scan.files, &scan.built_in);
                index
            }
            None => self.entry.read("index")?,
        };
        for module in index.modules.values_mut() {
            module.stored = module.stored.below(&self.base);
        }
        Ok(index)
    }
}
