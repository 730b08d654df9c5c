//! The cached description of a kernel's modules: a small summary that every run reads, and a large
//! index that is read only on demand.

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use super::built_in::BuiltInFiles;
use super::drivers::{Driver, Support};
use super::index::{DeviceNode, Index};
use super::modinfo::{self, ModuleFile, Stored};
use super::scan::{ModuleScan, WatchedPaths};
use super::search;
use crate::cache::{Cache, CacheEntry, CacheKey, CachedValueFile};
use crate::error::{Context, Error, Result};
use crate::journal::Journal;

/// The facts about a kernel's modules that every run needs. The cache stores this type as JSON.
#[derive(Debug, Serialize, Deserialize)]
pub struct ModuleSummary {
    /// A hash of the content of all modules.
    pub digest: String,
    pub count: usize,
    /// The kernel release that the modules were built for, if any module states it.
    pub release: Option<String>,
    /// The launcher's drivers that are among the loadable or built-in modules.
    pub drivers: Vec<(Driver, Support)>,
    /// The device nodes that the modules declare.
    pub nodes: Vec<DeviceNode>,
}

impl ModuleSummary {
    fn of(index: &Index, digest: String) -> Self {
        let mut drivers = Vec::new();
        for driver in Driver::ALL {
            if index.built_in.contains(driver.module()) {
                drivers.push((driver, Support::BuiltIn));
            } else if index.modules.contains_key(driver.module()) {
                drivers.push((driver, Support::Module));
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

    /// Returns whether `driver` is built in or a module, or `None` if the module list does not
    /// mention it.
    pub fn support(&self, driver: Driver) -> Option<Support> {
        let (_, support) = self.drivers.iter().find(|(known, _)| *known == driver)?;
        Some(*support)
    }
}

/// The set of modules that belongs to the guest's kernel.
pub struct Modules {
    pub summary: ModuleSummary,
    /// A description of where the modules come from, for messages.
    pub origin: String,
    /// The host directory to which the paths in the cached index are relative.
    pub base: PathBuf,
    /// The cache entry that holds the summary and the index.
    entry: Arc<CacheEntry>,
    index: OnceLock<Result<Index>>,
    /// Set if the cache entry was chosen after checking only some of the directory's files.
    quick_check: Option<QuickCheck>,
}

/// The record of a quick check of a module directory, in which only the [`WatchedPaths`] were
/// compared. A full scan must confirm it before any other module is used.
struct QuickCheck {
    /// The fingerprint that a full scan must give if no module has changed.
    fingerprint: String,
    /// The cached [`WatchedPaths`], which is removed if the full scan finds a change.
    cached_watch: CachedValueFile,
}

/// Returns the key of the cache entry for the modules that `key` identifies. The entries of older
/// launchers lack the aliases of built-in modules and some soft dependencies, so their keys differ.
fn entry_key(key: CacheKey) -> CacheKey {
    key.with("with built-in aliases")
}

impl Modules {
    /// Writes the summary and the index of `files`, whose paths are relative to `base`, into the
    /// `directory` of a new cache entry.
    fn write(
        directory: &Path,
        base: &Path,
        files: &[ModuleFile],
        built_in: &BuiltInFiles,
    ) -> Result<()> {
        let (index, digest) = Index::build(base, files, built_in);
        CacheEntry::write(directory, "summary", &ModuleSummary::of(&index, digest))?;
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
        if let Some(watched) = cached_watch.load::<WatchedPaths>()
            && watched.are_unchanged(&directory)
            && let Some(entry) = cache.find(
                "modules",
                &entry_key(CacheKey::default().with(&watched.fingerprint)),
            )
        {
            let fingerprint = watched.fingerprint;
            return Ok(Self {
                quick_check: Some(QuickCheck {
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

    /// Caches the paths by which later runs can check quickly that `scan` is still valid.
    fn cache_watched_paths(&self, scan: &ModuleScan, cached_watch: &CachedValueFile) -> Result<()> {
        // A build tree always needs a full scan, since a module may appear at any depth.
        if self.base.join("Makefile").exists() {
            return Ok(());
        }
        let watched = WatchedPaths::new(&self.base, scan, self.index()?);
        // Scan again, since later runs would never notice a change between the first scan and now.
        if ModuleScan::of(&self.base)?.fingerprint == scan.fingerprint {
            cached_watch.store(&watched);
        }
        Ok(())
    }

    /// Opens the modules in a `directory` of an unpacked tree. Such a tree never changes, so its
    /// modules are identified by `key` without a scan.
    pub fn unpacked(
        directory: PathBuf,
        key: &CacheKey,
        origin: String,
        cache: &Cache,
        journal: &Journal,
    ) -> Result<Self> {
        let entry = cache.entry("modules", &entry_key(key.clone()), |entry_directory| {
            let built_in = BuiltInFiles::read(&directory);
            let file = |path: PathBuf| {
                Some(ModuleFile {
                    name: modinfo::name_of(&path)?,
                    stored: Stored::whole(path),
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

    /// Completes a quick check with a full scan of the directory. Returns that scan if a module has
    /// changed since the summary was cached.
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

    /// Returns the directory's new fingerprint if a module has changed since the summary was
    /// cached, and otherwise an empty string. Together with the summary's digest, this identifies
    /// the content of every module.
    pub fn change_beyond_digest(&self) -> Result<String> {
        Ok(self
            .scan_if_changed()?
            .map_or_else(String::new, |scan| scan.fingerprint))
    }

    /// Returns the index of all modules, with absolute paths. The first call reads it from the
    /// cache.
    pub fn index(&self) -> Result<&Index> {
        self.index
            .get_or_init(|| self.read_index())
            .as_ref()
            .map_err(Error::clone)
    }

    fn read_index(&self) -> Result<Index> {
        // The caller may want any module, so the quick check is not enough.
        let mut index: Index = match self.scan_if_changed()? {
            Some(scan) => {
                let (index, _digest) = Index::build(&self.base, &scan.files, &scan.built_in);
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
