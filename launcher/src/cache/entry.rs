//! Cache entries: the directories in the cache that each hold one result, such as a kernel or a
//! snapshot. An entry appears atomically, and only one launcher builds it even if many need it. On
//! each use, its files are verified against the hashes in its *manifest* file. The content of an
//! entry's subdirectories is not verified.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use rustix::fs::{AtFlags, Mode, OFlags};
use serde::{Deserialize, Serialize};

use super::directory::{Cache, CacheScratchDir};
use super::key::CacheKey;
use super::lock::{LockMode, REMOVAL_TIMEOUT, lock_existing, lock_with};
use super::names::{self, MANIFEST};
use super::stamp::FileStamp;
use super::{digest, value};
use crate::error::{Context, Error, Result};
use crate::host::{AtomicFile, owner_fs};

/// How long to wait for another launcher that is building the same cache entry, which may involve a
/// download.
pub const LOCK_TIMEOUT: Duration = Duration::from_secs(1800);
/// A file up to this size is hashed on each use of its entry. A larger file is hashed only when its
/// metadata has changed.
const MAX_ALWAYS_HASHED_BYTES: u64 = 1 << 16;

/// The name, metadata and hash of one file or subdirectory of a cache entry, as listed in the
/// entry's manifest file.
#[derive(Serialize, Deserialize)]
struct ManifestRecord {
    name: String,
    /// The file's metadata when its content last matched `digest`.
    stamp: FileStamp,
    /// The hash of the file's content, or an empty string for a directory.
    digest: String,
}

/// A verified directory in the cache. Neither eviction nor `-clean` removes the directory while
/// this value lives.
///
/// Another launcher may still discard the entry, and build a new entry at the same path. A path
/// that [`Self::file`] returned then leads into the new entry, while all other methods keep using
/// the old entry.
pub struct CacheEntry {
    path: PathBuf,
    files: Vec<ManifestRecord>,
    /// The entry's open directory. A shared lock on it keeps other launchers from removing the
    /// entry.
    directory: File,
}

impl CacheEntry {
    /// Returns the path of the entry's file `name`.
    pub fn file(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }

    /// Returns the hash of the entry's file `name`, if the entry has that file.
    pub fn digest(&self, name: &str) -> Option<&str> {
        self.files
            .iter()
            .find(|file| file.name == name)
            .map(|file| &*file.digest)
    }

    /// Opens the entry's file `name` for reading.
    pub fn open_file(&self, name: &str) -> Result<File> {
        let opened = rustix::fs::openat(
            &self.directory,
            name,
            OFlags::RDONLY | OFlags::CLOEXEC,
            Mode::empty(),
        );
        opened
            .map(File::from)
            .context("read", self.file(name).display())
    }

    /// Returns the content of the entry's file `name`.
    pub fn bytes(&self, name: &str) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.open_file(name)?
            .read_to_end(&mut bytes)
            .context("read", self.file(name).display())?;
        Ok(bytes)
    }

    /// Parses the entry's file `name` as JSON.
    pub fn read<T: serde::de::DeserializeOwned>(&self, name: &str) -> Result<T> {
        serde_json::from_slice(&self.bytes(name)?).context("read", self.file(name).display())
    }

    /// Writes `value` as JSON to the file `name`, which [`Self::read`] can later parse. `directory`
    /// is the directory of the cache entry that is being built.
    pub fn write<T: Serialize>(directory: &Path, name: &str, value: &T) -> Result<()> {
        let json = serde_json::to_vec(value).context("serialize", name)?;
        fs::write(directory.join(name), json).context("write to the cache", directory.display())
    }

    /// Marks the entry as damaged by removing its manifest, so that the next launcher that needs
    /// the entry builds it again.
    pub fn discard(&self) {
        let _ = rustix::fs::unlinkat(&self.directory, MANIFEST, AtFlags::empty());
    }

    /// Locks and verifies the entry at `path`. Returns `None` if the entry is missing or damaged.
    fn open(path: &Path) -> Option<Self> {
        let mut entry = Self {
            path: path.into(),
            files: Vec::new(),
            directory: lock_existing(path, LockMode::Shared, REMOVAL_TIMEOUT).ok()??,
        };
        entry.files = value::decode(&entry.bytes(MANIFEST).ok()?)?;
        let mut has_new_stamps = false;
        for record in &mut entry.files {
            let file = path.join(&record.name);
            if record.digest.is_empty() && file.is_dir() {
                continue;
            }
            let metadata = file.symlink_metadata().ok().filter(fs::Metadata::is_file)?;
            let stamp = FileStamp::of(&metadata);
            if stamp != record.stamp || metadata.len() <= MAX_ALWAYS_HASHED_BYTES {
                if digest::hash(&File::open(file).ok()?).ok()? != record.digest {
                    return None;
                }
                has_new_stamps |= stamp != record.stamp && stamp.is_settled();
                record.stamp = stamp;
            }
        }
        // Some files have new metadata but unchanged content, as happens when a CI system restores
        // the cache from an archive. Record the new metadata, so that the next run need not hash
        // the files again.
        if has_new_stamps {
            let _ = write_manifest(&entry.directory, &entry.files);
        }
        let _ = entry.directory.set_modified(SystemTime::now());
        Some(entry)
    }
}

impl Drop for CacheEntry {
    fn drop(&mut self) {
        // Unlock explicitly. Closing the directory would not release the lock if another thread has
        // just forked a child, which still has a copy of the descriptor.
        let _ = self.directory.unlock();
    }
}

/// The result of looking for a cache entry that the caller will build if it is missing.
pub enum EntryLookup<'a> {
    /// The entry exists, and has been verified.
    Found(CacheEntry),
    /// The entry is missing or damaged, and this launcher holds the lock for building it.
    Missing(PendingEntry<'a>),
}

/// A cache entry that is being built in a temporary directory. Dropping this value removes that
/// directory.
pub struct PendingEntry<'a> {
    cache: &'a Cache,
    /// The path that the finished entry will have.
    path: PathBuf,
    scratch: CacheScratchDir,
    /// The lock that keeps other launchers from building the same entry.
    _build_lock: File,
}

impl PendingEntry<'_> {
    /// Returns the directory that the caller fills with regular files and directories. Create
    /// subdirectories and their files with [`owner_fs`], so that the umask does not matter.
    pub fn directory(&self) -> &Path {
        self.scratch.path()
    }

    /// Writes the manifest, moves the directory to the entry's path, and evicts old entries.
    pub fn finish(self) -> Result<CacheEntry> {
        let root = self.cache.root.display();
        let files = sync_and_hash(self.directory()).context("write to the cache", &root)?;
        write_manifest(&self.scratch.lock, &files).context("write to the cache", &root)?;
        // Lock any old entry at this path before replacing it. `-clean` or eviction may be in the
        // middle of removing the old entry, and would go on to remove the new one. Taking the lock
        // waits for such a removal to finish, and keeps another from starting.
        let _old_entry = lock_existing(&self.path, LockMode::Shared, REMOVAL_TIMEOUT);
        let _ = owner_fs::remove_all(&self.path);
        fs::rename(self.directory(), &self.path)
            .context("write to the cache", self.path.display())?;
        self.cache.evict();
        Ok(CacheEntry {
            path: self.path,
            files,
            directory: self.scratch.lock,
        })
    }
}

impl Cache {
    /// Returns the entry with this kind and key, unless it is missing or damaged.
    pub fn find(&self, kind: &str, key: &CacheKey) -> Option<CacheEntry> {
        let name = names::entry(kind, key);
        CacheEntry::open(&self.root.join(&name))
            .or_else(|| CacheEntry::open(&self.read_only_root.as_ref()?.join(&name)))
    }

    /// Returns the entry with this kind and key, or else reserves it for the caller to build. Waits
    /// for at most `timeout` if another launcher is building the entry.
    pub fn find_or_reserve(
        &self,
        kind: &str,
        key: &CacheKey,
        timeout: Duration,
    ) -> Result<EntryLookup<'_>> {
        if let Some(entry) = self.find(kind, key) {
            return Ok(EntryLookup::Found(entry));
        }
        let path = self.root.join(names::entry(kind, key));
        let build_lock = self.lock(kind, key, timeout)?;
        if let Some(entry) = CacheEntry::open(&path) {
            return Ok(EntryLookup::Found(entry));
        }
        Ok(EntryLookup::Missing(self.begin_entry(path, build_lock)?))
    }

    fn begin_entry(&self, path: PathBuf, build_lock: File) -> Result<PendingEntry<'_>> {
        Ok(PendingEntry {
            cache: self,
            path,
            scratch: self.scratch_directory()?,
            _build_lock: build_lock,
        })
    }

    /// Like [`Self::entry`], but always calls `build`, and replaces an existing entry.
    pub fn replace(
        &self,
        kind: &str,
        key: &CacheKey,
        build: impl FnOnce(&Path) -> Result<()>,
    ) -> Result<CacheEntry> {
        let path = self.root.join(names::entry(kind, key));
        let pending = self.begin_entry(path, self.lock(kind, key, LOCK_TIMEOUT)?)?;
        build(pending.directory())?;
        pending.finish()
    }

    /// Returns the entry with this kind and key. If the entry is missing or damaged, this first
    /// calls `build` with an empty directory to fill.
    pub fn entry(
        &self,
        kind: &str,
        key: &CacheKey,
        build: impl FnOnce(&Path) -> Result<()>,
    ) -> Result<CacheEntry> {
        match self.find_or_reserve(kind, key, LOCK_TIMEOUT)? {
            EntryLookup::Found(entry) => Ok(entry),
            EntryLookup::Missing(pending) => {
                build(pending.directory())?;
                pending.finish()
            }
        }
    }

    /// Takes an exclusive lock, so that only one launcher at a time does a task such as building an
    /// entry. `kind` and `key` identify the task. Waits for at most `timeout`. Dropping the
    /// returned file releases the lock.
    pub fn lock(&self, kind: &str, key: &CacheKey, timeout: Duration) -> Result<File> {
        let path = self.root.join(names::entry(kind, key) + ".lock");
        // A damaged cache may have a directory where the lock file belongs, so remove such a
        // directory first.
        let _ = fs::remove_dir(&path);
        let locked = lock_with(&path, LockMode::Exclusive, timeout, owner_fs::create_file);
        locked
            .context("write to the cache", path.display())?
            .ok_or_else(|| {
                let cause = format!("another launcher has held it for {} s", timeout.as_secs());
                Error::new("lock", path.display(), cause).with_remedy("end or resume that launcher")
            })
    }
}

/// Flushes everything in `directory` to the disk, and returns the records for its manifest.
fn sync_and_hash(directory: &Path) -> io::Result<Vec<ManifestRecord>> {
    let mut files = Vec::new();
    for item in fs::read_dir(directory)? {
        let item = item?;
        owner_fs::grant_access(&item.path())?;
        let file = File::open(item.path())?;
        // Flush each item to the disk before it is listed in the manifest. Otherwise, after a power
        // cut, the manifest could describe content that was never written.
        let digest = if item.file_type()?.is_dir() {
            rustix::fs::syncfs(&file)?;
            String::new()
        } else {
            file.sync_data()?;
            digest::hash(&file)?
        };
        files.push(ManifestRecord {
            name: item.file_name().to_string_lossy().into(),
            stamp: FileStamp::of(&file.metadata()?),
            digest,
        });
    }
    Ok(files)
}

fn write_manifest(directory: &File, files: &[ManifestRecord]) -> io::Result<()> {
    let mut manifest = AtomicFile::in_directory(directory, MANIFEST.as_ref())?;
    manifest.file.write_all(&value::encode(&files))?;
    manifest.finish(0o600)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns a test entry and the number that it stores. If the entry is missing or damaged,
    /// first builds a new entry that stores `number`.
    fn get_or_build(cache: &Cache, number: u32) -> (CacheEntry, u32) {
        let build = |directory: &Path| CacheEntry::write(directory, "file", &number);
        let entry = cache.entry("kind", &CacheKey::default(), build).unwrap();
        let number = entry.read("file").unwrap();
        (entry, number)
    }

    #[test]
    fn an_entry_is_rebuilt_only_if_it_is_damaged_or_discarded() {
        let parent = tempfile::tempdir().unwrap();
        let cache = Cache::open(Some(parent.path())).unwrap();
        let (entry, _) = get_or_build(&cache, 1);
        assert_eq!(get_or_build(&cache, 2).1, 1);
        fs::write(entry.file("file"), "9").unwrap();
        let (entry, number) = get_or_build(&cache, 3);
        assert_eq!(number, 3);
        entry.discard();
        assert_eq!(get_or_build(&cache, 4).1, 4);
    }

    #[test]
    fn a_failed_build_leaves_no_entry() {
        let parent = tempfile::tempdir().unwrap();
        let cache = Cache::open(Some(parent.path())).unwrap();
        let build = |directory: &Path| {
            CacheEntry::write(directory, "file", &1)?;
            Err(Error::new("build", "the entry", "the test says so"))
        };
        assert!(cache.entry("kind", &CacheKey::default(), build).is_err());
        assert_eq!(get_or_build(&cache, 2).1, 2);
    }
}
