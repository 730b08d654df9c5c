//! Entries: directories of files that appear whole, are built once among many launchers, and are
//! checked on each use. Of a subdirectory, only its presence is checked.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use rustix::fs::{AtFlags, Mode, OFlags};
use serde::{Deserialize, Serialize};

use super::directory::Cache;
use super::key::Key;
use super::stamp::Stamp;
use super::{digest, memo};
use crate::error::{Context, Error, Result};
use crate::host::ScratchDir;

/// How long to wait for another launcher's download.
pub const LOCK_TIMEOUT: Duration = Duration::from_secs(1800);
const MANIFEST: &str = "manifest";
/// A file up to this size is hashed on each use. A larger one is hashed when its stamp has changed.
const ALWAYS_HASHED: u64 = 1 << 16;

#[derive(Serialize, Deserialize)]
struct Sealed {
    name: String,
    stamp: Stamp,
    /// Empty for a directory.
    digest: String,
}

/// An entry that was found sound. It is not evicted while this value lives.
///
/// Another launcher may still discard it and build a successor at the same path. Only
/// [`Self::file`] would lead there.
pub struct Entry {
    path: PathBuf,
    files: Vec<Sealed>,
    directory: File,
}

impl Entry {
    /// The path of one of the entry's files.
    pub fn file(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }

    /// The hash of one of the entry's files, if it has that file.
    pub fn digest(&self, name: &str) -> Option<&str> {
        self.files
            .iter()
            .find(|file| file.name == name)
            .map(|file| &*file.digest)
    }

    /// Opens one of the entry's files.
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

    /// The content of one of the entry's files.
    pub fn bytes(&self, name: &str) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.open_file(name)?
            .read_to_end(&mut bytes)
            .context("read", self.file(name).display())?;
        Ok(bytes)
    }

    /// The value that one of the entry's files holds as JSON.
    pub fn read<T: serde::de::DeserializeOwned>(&self, name: &str) -> Result<T> {
        serde_json::from_slice(&self.bytes(name)?).context("read", self.file(name).display())
    }

    /// Writes a value for [`Self::read`] into the `directory` of an entry that is being built.
    pub fn write<T: Serialize>(directory: &Path, name: &str, value: &T) -> Result<()> {
        let json = serde_json::to_vec(value).context("describe", name)?;
        fs::write(directory.join(name), json).context("write to the cache", directory.display())
    }

    /// Marks the entry as damaged, so that its next user builds it again.
    pub fn discard(&self) {
        let _ = rustix::fs::unlinkat(&self.directory, MANIFEST, AtFlags::empty());
    }

    fn open(path: &Path) -> Option<Entry> {
        let directory = File::open(path).ok()?;
        directory.try_lock_shared().ok()?;
        let mut files: Vec<Sealed> = memo::decode(&fs::read(path.join(MANIFEST)).ok()?)?;
        let mut moved = false;
        for sealed in &mut files {
            if sealed.digest.is_empty() && path.join(&sealed.name).is_dir() {
                continue;
            }
            let found = fs::symlink_metadata(path.join(&sealed.name))
                .ok()
                .filter(|found| found.is_file())?;
            let stamp = Stamp::of(&found);
            if stamp != sealed.stamp || found.len() <= ALWAYS_HASHED {
                let digest = digest::hash(&File::open(path.join(&sealed.name)).ok()?).ok()?;
                if digest != sealed.digest {
                    return None;
                }
                moved |= stamp != sealed.stamp && stamp.is_settled();
                sealed.stamp = stamp;
            }
        }
        // A cache that CI restored from an archive has the same content under new stamps.
        if moved {
            let _ = write_manifest(path, &files);
        }
        let _ = directory.set_modified(SystemTime::now());
        Some(Entry {
            path: path.into(),
            files,
            directory,
        })
    }
}

/// What [`Cache::claim`] finds.
pub enum Claim<'a> {
    Found(Entry),
    /// The entry is missing or damaged, and it is this launcher's turn to build it.
    Missing(PendingEntry<'a>),
}

/// An entry that is being built. Dropping it leaves nothing behind.
pub struct PendingEntry<'a> {
    cache: &'a Cache,
    path: PathBuf,
    scratch: ScratchDir,
    in_use: File,
    _building: File,
}

impl PendingEntry<'_> {
    /// An empty directory, to be filled with plain files and directories.
    pub fn directory(&self) -> &Path {
        self.scratch.path()
    }

    /// Seals the directory and gives it its name.
    pub fn finish(self) -> Result<Entry> {
        let files =
            seal(self.directory()).context("write to the cache", self.cache.root.display())?;
        let _ = fs::remove_dir_all(&self.path).or_else(|_| fs::remove_file(&self.path));
        fs::rename(self.directory(), &self.path)
            .context("write to the cache", self.path.display())?;
        self.cache.evict();
        Ok(Entry {
            path: self.path,
            files,
            directory: self.in_use,
        })
    }
}

impl Cache {
    /// The entry of this kind and key, if it is there and sound.
    pub fn find(&self, kind: &str, key: &Key) -> Option<Entry> {
        let name = format!("{kind}-{}", key.hex());
        Entry::open(&self.root.join(&name))
            .or_else(|| Entry::open(&self.readable.as_ref()?.join(&name)))
    }

    /// The entry of this kind and key, or the turn to build it. If another launcher is building it,
    /// this waits for at most `timeout`.
    pub fn claim(&self, kind: &str, key: &Key, timeout: Duration) -> Result<Claim<'_>> {
        if let Some(entry) = self.find(kind, key) {
            return Ok(Claim::Found(entry));
        }
        let path = self.root.join(format!("{kind}-{}", key.hex()));
        let building = self.lock(kind, key, timeout)?;
        if let Some(entry) = Entry::open(&path) {
            return Ok(Claim::Found(entry));
        }
        Ok(Claim::Missing(self.draft(path, building)?))
    }

    fn draft(&self, path: PathBuf, building: File) -> Result<PendingEntry<'_>> {
        let scratch = ScratchDir::new_in(&self.root)?;
        let in_use =
            File::open(scratch.path()).context("write to the cache", self.root.display())?;
        in_use
            .lock_shared()
            .context("lock", scratch.path().display())?;
        Ok(PendingEntry {
            cache: self,
            path,
            scratch,
            in_use,
            _building: building,
        })
    }

    /// Like [`Self::entry`], but it takes the place of one that is there.
    pub fn replace(
        &self,
        kind: &str,
        key: &Key,
        build: impl FnOnce(&Path) -> Result<()>,
    ) -> Result<Entry> {
        let path = self.root.join(format!("{kind}-{}", key.hex()));
        let draft = self.draft(path, self.lock(kind, key, LOCK_TIMEOUT)?)?;
        build(draft.directory())?;
        draft.finish()
    }

    /// The entry of this kind and key. If it is missing or damaged, `build` fills an empty
    /// directory.
    pub fn entry(
        &self,
        kind: &str,
        key: &Key,
        build: impl FnOnce(&Path) -> Result<()>,
    ) -> Result<Entry> {
        match self.claim(kind, key, LOCK_TIMEOUT)? {
            Claim::Found(entry) => Ok(entry),
            Claim::Missing(draft) => {
                build(draft.directory())?;
                draft.finish()
            }
        }
    }

    /// Keeps other launchers out of the work that `kind` and `key` name, until the file is dropped.
    pub fn lock(&self, kind: &str, key: &Key, timeout: Duration) -> Result<File> {
        let path = self.root.join(format!("{kind}-{}.lock", key.hex()));
        let _ = fs::remove_dir(&path);
        let file = File::create(&path).context("write to the cache", path.display())?;
        let start = Instant::now();
        loop {
            match file.try_lock() {
                Ok(()) => return Ok(file),
                Err(fs::TryLockError::Error(cause)) => {
                    return Err(Error::new("lock", path.display(), cause));
                }
                Err(_) if start.elapsed() > timeout => {
                    let cause = format!("another launcher has held it for {} s", timeout.as_secs());
                    return Err(Error::new("lock", path.display(), cause)
                        .with_remedy("end or resume that launcher"));
                }
                Err(_) => std::thread::sleep(Duration::from_millis(20)),
            }
        }
    }
}

fn seal(directory: &Path) -> io::Result<Vec<Sealed>> {
    let mut files = Vec::new();
    for item in fs::read_dir(directory)? {
        let item = item?;
        let file = File::open(item.path())?;
        // After a power cut, a stamp must not vouch for content that never reached the disk.
        let digest = if item.file_type()?.is_dir() {
            rustix::fs::syncfs(&file)?;
            String::new()
        } else {
            file.sync_data()?;
            digest::hash(&file)?
        };
        let stamp = Stamp::of(&file.metadata()?);
        files.push(Sealed {
            name: item.file_name().to_string_lossy().into(),
            stamp,
            digest,
        });
    }
    write_manifest(directory, &files)?;
    Ok(files)
}

fn write_manifest(directory: &Path, files: &[Sealed]) -> io::Result<()> {
    let mut manifest = tempfile::NamedTempFile::new_in(directory)?;
    manifest.write_all(&memo::encode(&files))?;
    manifest.persist(directory.join(MANIFEST))?;
    Ok(())
}
