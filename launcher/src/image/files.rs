//! The list of files in an image, independent of the image's format.

use std::collections::{BTreeMap, HashMap};
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use crate::cache::{Cache, CacheKey};
use crate::error::{Context, Error, Result};

/// The file size from which a file's content hash is cached. For a smaller file, reading and
/// hashing it again is cheaper than a lookup in the cache.
const CACHED_HASH_MIN_SIZE: u64 = 256 * bytesize::KIB;

/// Where the content of one file in an image comes from.
#[derive(Clone, Debug)]
enum ImageFileSource {
    Host(PathBuf),
    Bytes(Vec<u8>),
}

impl ImageFileSource {
    fn size(&self) -> u64 {
        match self {
            Self::Host(path) => path.metadata().map_or(0, |metadata| metadata.len()),
            Self::Bytes(bytes) => bytes.len() as u64,
        }
    }
}

/// The files of an image, by their paths inside the image. A [`Bootloader`](super::Bootloader)
/// lists them, and an [`ImageFormat`](super::ImageFormat) writes them.
#[derive(Clone, Debug, Default)]
pub struct ImageFiles {
    entries: BTreeMap<String, ImageFileSource>,
    /// Maps the lower-case path of each file and directory to the spelling with which it was first
    /// added. FAT ignores case, so a later path that differs only in case refers to the same entry.
    spellings: HashMap<String, String>,
    pub(super) bios_cd_boot: Option<String>,
    pub(super) uefi_cd_boot: Option<String>,
    /// Whether QEMU loads the executable directly with `-kernel`, instead of booting from the
    /// image.
    pub(super) direct: bool,
    /// A hash of the image's inputs that are not files in this list, such as boot code outside the
    /// file system.
    pub(super) extra_input_hash: String,
}

impl ImageFiles {
    /// Returns an empty list.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds the host's file or directory tree `source` at `path` in the image.
    ///
    /// # Errors
    ///
    /// Fails if `source` cannot be read or contains a name that is not UTF-8, and for the same
    /// reasons as [`add_bytes`](Self::add_bytes).
    pub fn add(&mut self, path: &str, source: impl AsRef<Path>) -> Result<()> {
        let source = source.as_ref();
        let metadata = source
            .metadata()
            .context("add to the image", source.display())?;
        if metadata.is_file() {
            return self.insert(path, ImageFileSource::Host(source.into()));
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

    /// Adds a file with this content at `path` in the image.
    ///
    /// # Errors
    ///
    /// Fails if `path` is empty or contains `..`, or if it collides with an existing entry. Paths
    /// are compared without regard to case.
    pub fn add_bytes(&mut self, path: &str, content: impl Into<Vec<u8>>) -> Result<()> {
        self.insert(path, ImageFileSource::Bytes(content.into()))
    }

    /// Sets which file in an ISO image a BIOS boots. The file becomes a no-emulation El Torito boot
    /// image.
    pub fn set_bios_cd_boot(&mut self, path: &str) {
        self.bios_cd_boot = Some(path.trim_start_matches('/').into());
    }

    /// Sets which file in an ISO image is the FAT volume that UEFI boots from. By default, such a
    /// volume is generated from the files in this list.
    pub fn set_uefi_cd_boot(&mut self, path: &str) {
        self.uefi_cd_boot = Some(path.trim_start_matches('/').into());
    }

    /// Returns every file's path, sorted and without a leading slash.
    pub fn paths(&self) -> impl Iterator<Item = &str> {
        self.entries.keys().map(String::as_str)
    }

    /// Opens one of the [`paths`](Self::paths) for reading.
    ///
    /// # Errors
    ///
    /// Fails if `path` is not in the image, or if its source on the host cannot be opened.
    pub fn open(&self, path: &str) -> Result<Box<dyn Read + '_>> {
        match self.entries.get(path) {
            Some(ImageFileSource::Host(source)) => Ok(Box::new(
                File::open(source).context("read", source.display())?,
            )),
            Some(ImageFileSource::Bytes(bytes)) => Ok(Box::new(&**bytes)),
            None => Err(Error::new("read", path, "it is not in the image")),
        }
    }

    /// Writes all files below `directory`, which is created if it is missing.
    ///
    /// # Errors
    ///
    /// Fails if a source cannot be read, or if a directory or a file cannot be written.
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

    /// Returns the total size of the files, in bytes.
    pub(super) fn size(&self) -> u64 {
        self.entries.values().map(ImageFileSource::size).sum()
    }

    /// Returns the host paths of the files that are copied from the host.
    pub(super) fn host_paths(&self) -> impl Iterator<Item = &Path> {
        self.entries.values().filter_map(|source| match source {
            ImageFileSource::Host(path) => Some(path.as_path()),
            ImageFileSource::Bytes(_) => None,
        })
    }

    /// Returns a filtered copy of this list. A file is kept if `wanted` returns true for its path.
    pub(super) fn only(&self, wanted: impl Fn(&str) -> bool) -> ImageFiles {
        let mut entries = self.entries.clone();
        entries.retain(|path, _| wanted(path));
        ImageFiles {
            entries,
            ..ImageFiles::new()
        }
    }

    /// Returns a hash of all file names and contents, which shows whether an existing image is up
    /// to date.
    pub(super) fn key(&self, cache: &Cache) -> Result<CacheKey> {
        let mut key = CacheKey::default()
            .with(self.bios_cd_boot.as_deref().unwrap_or_default())
            .with(self.uefi_cd_boot.as_deref().unwrap_or_default())
            .with(&self.extra_input_hash);
        for (path, source) in &self.entries {
            key = key.with(path);
            key = match source {
                ImageFileSource::Host(file) if source.size() >= CACHED_HASH_MIN_SIZE => {
                    key.with(cache.digest(file)?)
                }
                ImageFileSource::Host(file) => {
                    key.with(fs::read(file).context("read", file.display())?)
                }
                ImageFileSource::Bytes(bytes) => key.with(bytes),
            };
        }
        Ok(key)
    }

    fn insert(&mut self, path: &str, source: ImageFileSource) -> Result<()> {
        let claimed = self
            .claim(path)
            .context("put a file at", format!("`{path}` in the image"))?;
        self.entries.insert(claimed, source);
        Ok(())
    }

    /// Reserves `path` for a new file in the image, or explains why the path is unavailable. FAT
    /// ignores case, so the returned path reuses the spelling of directories that already exist:
    /// after `EFI/a`, the path `efi/b` becomes `EFI/b`.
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
        let mut files = ImageFiles::new();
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
