//! Telling whether a directory of modules has changed: thoroughly by a walk, or quickly by some
//! stamps.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::drivers::Driver;
use super::index::{Index, LoadOrder, Necessity};
use super::modinfo::{self, ModuleFile, Stored};
use super::search::{self, Found};
use crate::cache::{Key, Stamp};
use crate::error::Result;

/// The module that mounts the kernel's own files on demand.
pub const AUTOFS: &str = "autofs4";

/// What a walk has found.
pub struct Survey {
    pub files: Vec<ModuleFile>,
    directories: Vec<PathBuf>,
    /// The text of `modules.builtin`.
    pub built_in: String,
    /// Changes when any module does.
    pub fingerprint: String,
}

impl Survey {
    pub fn of(directory: &Path) -> Result<Self> {
        let built_in =
            std::fs::read_to_string(directory.join("modules.builtin")).unwrap_or_default();
        let mut key = Key::default().with(&built_in);
        let mut files = Vec::new();
        let Found {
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
                    stored: Stored::whole(path),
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

/// The paths on which a run depends that loads no module but the launcher's own drivers: those
/// drivers, and the directories, in which any module could turn up.
#[derive(Serialize, Deserialize)]
pub struct Watch {
    /// That of the survey for which it stands.
    pub fingerprint: String,
    paths: Vec<PathBuf>,
    stamps: String,
}

impl Watch {
    /// For the `survey` of `directory`, of which `index` was made.
    pub fn new(directory: &Path, survey: &Survey, index: &Index) -> Self {
        let mut paths = BTreeSet::from(["modules.builtin".into(), "modules.order".into()]);
        paths.extend(survey.directories.iter().cloned());
        let mut order = LoadOrder::default();
        for name in Driver::ALL.map(Driver::module).into_iter().chain([AUTOFS]) {
            if let Some(module) = index.modules.get(name) {
                order.add(index, module, Necessity::Required);
            }
        }
        paths.extend(order.loads.into_iter().map(|load| load.module.stored.path));

        let paths: Vec<PathBuf> = paths.into_iter().collect();
        Self {
            fingerprint: survey.fingerprint.clone(),
            stamps: stamps(directory, &paths),
            paths,
        }
    }

    pub fn sees_no_change(&self, directory: &Path) -> bool {
        stamps(directory, &self.paths) == self.stamps
    }
}

fn stamps(directory: &Path, paths: &[PathBuf]) -> String {
    let mut key = Key::default();
    for path in paths {
        key = key.with(settled_stamp(&directory.join(path)).unwrap_or_default());
    }
    key.hex()
}

fn settled_stamp(path: &Path) -> Option<Vec<u8>> {
    let stamp = Stamp::of(&path.metadata().ok()?);
    stamp.settle();
    Some(stamp.bytes())
}
