//! The content of an image, before it has a format.

use std::collections::{BTreeMap, HashMap};
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use crate::cache::{Cache, Key};
use crate::error::{Context, Error, Result};

/// From this size on, it is cheaper to recall a file's hash than to read the file.
const LARGE: u64 = 256 * bytesize::KIB;

#[derive(Clone, Debug)]
enum Source {
    Host(PathBuf),
    Bytes(Vec<u8>),
}

impl Source {
    fn size(&self) -> u64 {
        match self {
            Self::Host(path) => path.metadata().map_or(0, |found| found.len()),
            Self::Bytes(bytes) => bytes.len() as u64,
        }
    }
}

/// The files of an image, by their paths in it.
#[derive(Clone, Debug, Default)]
pub struct Files {
    entries: BTreeMap<String, Source>,
    /// Each file and directory by its path in lower case. FAT does not tell cases apart, so the
    /// first spelling stays.
    spellings: HashMap<String, String>,
    pub(super) bios_cd_boot: Option<String>,
    pub(super) uefi_cd_boot: Option<String>,
    /// Whether QEMU loads the executable itself.
    pub(super) direct: bool,
    /// What else decides the image's content, such as boot code outside its file system.
    pub(super) salt: String,
}

impl Files {
    /// No files.
    pub fn new() -> Self {
        Self::default()
    }

    /// Puts a file or a whole directory of the host at `path`.
    pub fn add(&mut self, path: &str, source: impl AsRef<Path>) -> Result<()> {
        let source = source.as_ref();
        let found = source
            .metadata()
            .context("add to the image", source.display())?;
        if found.is_file() {
            return self.insert(path, Source::Host(source.into()));
        }
        for item in fs::read_dir(source).context("add to the image", source.display())? {
            let item = item.context("read", source.display())?;
            let Ok(name) = item.file_name().into_string() else {
                let cause = "its name is not UTF-8";
                return Err(Error::new("add to the image", item.path().display(), cause));
            };
            self.add(&format!("{path}/{name}"), item.path())?;
        }
        Ok(())
    }

    /// Puts a file with this content at `path`.
    pub fn add_bytes(&mut self, path: &str, content: impl Into<Vec<u8>>) -> Result<()> {
        self.insert(path, Source::Bytes(content.into()))
    }

    /// Names the file that a BIOS starts from an ISO image, as a no-emulation El Torito image.
    pub fn set_bios_cd_boot(&mut self, path: &str) {
        self.bios_cd_boot = Some(path.trim_start_matches('/').into());
    }

    /// Names the FAT image that UEFI starts from an ISO image. Without one, it is made from the
    /// files.
    pub fn set_uefi_cd_boot(&mut self, path: &str) {
        self.uefi_cd_boot = Some(path.trim_start_matches('/').into());
    }

    /// Every file's path, in order and without a leading slash.
    pub fn paths(&self) -> impl Iterator<Item = &str> {
        self.entries.keys().map(String::as_str)
    }

    /// The content of one of the [`paths`](Self::paths).
    pub fn open(&self, path: &str) -> Result<Box<dyn Read + '_>> {
        match self.entries.get(path) {
            Some(Source::Host(source)) => Ok(Box::new(
                File::open(source).context("read", source.display())?,
            )),
            Some(Source::Bytes(bytes)) => Ok(Box::new(&**bytes)),
            None => Err(Error::new("read", path, "it is not in the image")),
        }
    }

    /// Writes all files below `directory`.
    pub fn write_to(&self, directory: &Path) -> Result<()> {
        fs::create_dir_all(directory).context("make", directory.display())?;
        for path in self.paths() {
            let mut content = self.open(path)?;
            let target = directory.join(path);
            let mut copy = || {
                fs::create_dir_all(target.parent().unwrap_or(directory))?;
                io::copy(&mut content, &mut File::create(&target)?)
            };
            copy().context("write", target.display())?;
        }
        Ok(())
    }

    pub(super) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// The bytes of all files together.
    pub(super) fn size(&self) -> u64 {
        self.entries.values().map(Source::size).sum()
    }

    /// The host's files that are among them.
    pub(super) fn host_paths(&self) -> impl Iterator<Item = &Path> {
        self.entries.values().filter_map(|source| match source {
            Source::Host(path) => Some(path.as_path()),
            Source::Bytes(_) => None,
        })
    }

    /// Only the files whose paths are `wanted`.
    pub(super) fn only(&self, wanted: impl Fn(&str) -> bool) -> Files {
        let mut entries = self.entries.clone();
        entries.retain(|path, _| wanted(path));
        Files {
            entries,
            ..Files::new()
        }
    }

    /// A hash of all names and contents.
    pub(super) fn key(&self, cache: &Cache) -> Result<Key> {
        let mut key = Key::default()
            .with(self.bios_cd_boot.as_deref().unwrap_or_default())
            .with(self.uefi_cd_boot.as_deref().unwrap_or_default())
            .with(&self.salt);
        for (path, source) in &self.entries {
            key = key.with(path);
            key = match source {
                Source::Host(file) if source.size() >= LARGE => key.with(cache.digest(file)?),
                Source::Host(file) => key.with(fs::read(file).context("read", file.display())?),
                Source::Bytes(bytes) => key.with(bytes),
            };
        }
        Ok(key)
    }

    fn insert(&mut self, path: &str, source: Source) -> Result<()> {
        let claimed = self
            .claim(path)
            .context("put a file at", format!("`{path}` in the image"))?;
        self.entries.insert(claimed, source);
        Ok(())
    }

    /// Reserves `path` for a file, and gives it as the image spells it, or says why it is not free.
    fn claim(&mut self, path: &str) -> Result<String, String> {
        let parts: Vec<&str> = path
            .split('/')
            .filter(|part| !matches!(*part, "" | "."))
            .collect();
        let (name, directories) = match parts.split_last() {
            Some(split) if !parts.contains(&"..") => split,
            _ => return Err("that is not a path inside the image".into()),
        };
        let mut claimed = String::new();
        for directory in directories {
            claimed.push_str(directory);
            let spelling = self
                .spellings
                .entry(claimed.to_lowercase())
                .or_insert(claimed);
            if self.entries.contains_key(spelling) {
                return Err(format!("`{spelling}` is already there"));
            }
            claimed = format!("{spelling}/");
        }
        claimed.push_str(name);
        if let Some(other) = self.spellings.get(&claimed.to_lowercase()) {
            return Err(format!("`{other}` is already there"));
        }
        self.spellings
            .insert(claimed.to_lowercase(), claimed.clone());
        Ok(claimed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paths_stay_inside_and_never_collide() {
        let mut files = Files::new();
        files.add_bytes("/EFI//BOOT/./a", "").unwrap();
        files.add_bytes("efi/boot/ab", "").unwrap();
        for path in [
            "",
            "/",
            "../a",
            "b/../../a",
            "efi/boot/A",
            "EFI/BOOT",
            "EFI/BOOT/a/b",
        ] {
            assert!(files.add_bytes(path, "").is_err(), "{path}");
        }
        assert_eq!(
            files.paths().collect::<Vec<_>>(),
            ["EFI/BOOT/a", "EFI/BOOT/ab"]
        );
    }
}
