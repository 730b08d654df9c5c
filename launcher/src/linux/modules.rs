//! A kernel's modules in the cache: a summary that every run reads, and an index that few do.

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use super::drivers::{Driver, Support};
use super::index::{DeviceNode, Index};
use super::modinfo::{self, ModuleFile, Stored};
use super::search;
use super::survey::{Survey, Watch};
use crate::cache::{Cache, CachedValue, Entry, Key};
use crate::error::{Context, Error, Result};
use crate::journal::Journal;

#[derive(Debug, Serialize, Deserialize)]
pub struct Summary {
    /// A hash of the content of all modules.
    pub digest: String,
    pub count: usize,
    pub release: Option<String>,
    pub drivers: Vec<(Driver, Support)>,
    pub nodes: Vec<DeviceNode>,
}

impl Summary {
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

    /// How the kernel has `driver`, if its modules say.
    pub fn support(&self, driver: Driver) -> Option<Support> {
        let (_, support) = self.drivers.iter().find(|(known, _)| *known == driver)?;
        Some(*support)
    }
}

pub struct Modules {
    pub summary: Summary,
    /// Where they come from, in words.
    pub origin: String,
    /// The directory that the index's paths start from.
    pub base: PathBuf,
    entry: Arc<Entry>,
    index: OnceLock<Result<Index>>,
    unverified: Option<Unverified>,
}

/// What was remembered of a directory, of which only the watched paths have been checked.
struct Unverified {
    fingerprint: String,
    memo: CachedValue,
}

impl Modules {
    /// Writes the summary and the index of `files`, whose paths start from `base`, into an entry's
    /// `directory`. `built_in` is the text of `modules.builtin`.
    fn write(directory: &Path, base: &Path, files: &[ModuleFile], built_in: &str) -> Result<()> {
        let (index, digest) = Index::build(base, files, built_in);
        Entry::write(directory, "summary", &Summary::of(&index, digest))?;
        Entry::write(directory, "index", &index)
    }

    /// The modules that [`Self::write`] has described in `entry`.
    pub fn from_entry(entry: Arc<Entry>, base: PathBuf, origin: String) -> Result<Self> {
        Ok(Self {
            summary: entry.read("summary")?,
            origin,
            base,
            entry,
            index: OnceLock::new(),

            unverified: None,
        })
    }

    /// The modules in the directory of one release, or in a build tree.
    pub fn in_directory(directory: &Path, cache: &Cache, journal: &Journal) -> Result<Self> {
        let directory = directory
            .canonicalize()
            .context("read the modules in", directory.display())?;
        let memo = cache.value(
            &Key::default()
                .with("modules in")
                .with(directory.as_os_str().as_encoded_bytes()),
        );
        let origin = directory.display().to_string();
        if let Some(watch) = memo.load::<Watch>()
            && watch.sees_no_change(&directory)
            && let Some(entry) = cache.find("modules", &Key::default().with(&watch.fingerprint))
        {
            let fingerprint = watch.fingerprint;
            return Ok(Self {
                unverified: Some(Unverified { fingerprint, memo }),
                ..Self::from_entry(entry.into(), directory, origin)?
            });
        }
        let survey = Survey::of(&directory)?;
        let entry = cache.entry(
            "modules",
            &Key::default().with(&survey.fingerprint),
            |draft| {
                journal.during(format!("indexing {} modules", survey.files.len()), || {
                    Self::write(draft, &directory, &survey.files, &survey.built_in)
                })
            },
        )?;
        let modules = Self::from_entry(entry.into(), directory, origin)?;
        modules.start_watching(&survey, &memo)?;
        Ok(modules)
    }

    fn start_watching(&self, survey: &Survey, memo: &CachedValue) -> Result<()> {
        // In a build tree, a module may turn up at any depth.
        if self.base.join("Makefile").exists() {
            return Ok(());
        }
        let watch = Watch::new(&self.base, survey, self.index()?);
        // What has changed between the survey and the watch would never be noticed.
        if Survey::of(&self.base)?.fingerprint == survey.fingerprint {
            memo.store(&watch);
        }
        Ok(())
    }

    /// The modules in a `directory` of an unpacked tree. That never changes, so `key` can stand for
    /// it.
    pub fn unpacked(
        directory: PathBuf,
        key: &Key,
        origin: String,
        cache: &Cache,
        journal: &Journal,
    ) -> Result<Self> {
        let entry = cache.entry("modules", key, |draft| {
            let built_in = std::fs::read_to_string(directory.join("modules.builtin"));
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
            journal.during(format!("indexing {} modules", files.len()), || {
                Self::write(draft, &directory, &files, &built_in.unwrap_or_default())
            })
        })?;
        Self::from_entry(entry.into(), directory, origin)
    }

    /// Changes whenever a module's content or place does.
    pub fn key(&self) -> Key {
        Key::default()
            .with(&self.summary.digest)
            .with(self.entry.digest("index").unwrap_or_default())
    }

    /// The survey of a directory in which a module has changed that the summary knows nothing of.
    /// It costs a walk.
    fn unseen_change(&self) -> Result<Option<Survey>> {
        let Some(unverified) = &self.unverified else {
            return Ok(None);
        };
        let survey = Survey::of(&self.base)?;
        if survey.fingerprint == unverified.fingerprint {
            return Ok(None);
        }
        unverified.memo.remove();
        Ok(Some(survey))
    }

    /// With the summary's digest, this vouches for every module.
    pub fn change_beyond_digest(&self) -> Result<String> {
        Ok(self
            .unseen_change()?
            .map_or_else(String::new, |survey| survey.fingerprint))
    }

    pub fn index(&self) -> Result<&Index> {
        self.index
            .get_or_init(|| self.read_index())
            .as_ref()
            .map_err(Error::clone)
    }

    fn read_index(&self) -> Result<Index> {
        // Whoever reads the index may want any module.
        let mut index: Index = match self.unseen_change()? {
            Some(survey) => {
                let (index, _digest) = Index::build(&self.base, &survey.files, &survey.built_in);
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
