//! Finding, creating and opening the cache directory, with a temporary directory as the fallback.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use super::lock::{LockMode, REMOVAL_TIMEOUT, lock_existing};
use super::names::{self, CacheItemKind, TAG_FILE};
use crate::error::{Context, Error, Result};
use crate::host::{ScratchDir, entries_of, owner_fs};
use crate::settings::units;

/// The version of the cache's layout and of every format in it. Each version has its own directory.
const VERSION: u32 = 1;
const DEFAULT_LIMIT: u64 = 4 << 30;
const TAG_TEXT: &str =
    "Signature: 8a477f597d28d172789f06886806bc55\n# Made by sysinit's launcher. Safe to delete.\n";

/// An open cache of kernels, root file systems and snapshots. It is in the user's cache directory,
/// or in a temporary directory if the user's cache cannot be written.
pub struct Cache {
    pub(super) root: PathBuf,
    /// The size in bytes above which entries are evicted.
    pub(super) limit: u64,
    storage: CachePersistence,
    /// The user's own cache directory, if that directory is not writable and this cache is a
    /// temporary replacement for it. Existing entries are still read from the user's directory.
    pub(super) read_only_root: Option<PathBuf>,
}

/// Whether a cache is persistent or temporary. Each variant holds the lock or guard that keeps the
/// cache's directory from being removed during the run.
enum CachePersistence {
    /// The user's cache. The shared lock on its directory tells `-clean` that a run is using it.
    Persistent { _lock: File },
    /// A directory that is removed after the run, because `reason` made the user's cache unusable.
    Temporary {
        reason: Error,
        _directory: ScratchDir,
    },
}

/// A temporary directory inside the cache. It is on the cache's file system, so its files can be
/// moved into a cache entry by renaming. Dropping this value removes the directory.
pub struct CacheScratchDir {
    directory: ScratchDir,
    /// The open directory, whose shared lock protects it from eviction.
    pub(super) lock: File,
}

impl CacheScratchDir {
    /// Returns the directory's absolute path.
    pub fn path(&self) -> &Path {
        self.directory.path()
    }
}

impl Cache {
    /// Opens the cache in `parent`, or by default in `LAUNCHER_CACHE` or the XDG cache directory.
    /// Falls back to a temporary cache if that directory cannot be used.
    pub fn open(parent: Option<&Path>) -> Result<Self> {
        let limit = size_limit()?;
        match Self::directory(parent).and_then(|root| Ok((prepare(&root)?, root))) {
            Ok((lock, root)) => Ok(Self {
                root,
                limit,
                storage: CachePersistence::Persistent { _lock: lock },
                read_only_root: None,
            }),
            Err(reason) => Self::temporary(parent, reason),
        }
    }

    /// Creates a cache for this run alone. `reason` is why the cache in `parent` is unusable.
    pub fn temporary(parent: Option<&Path>, reason: Error) -> Result<Self> {
        let read_only_root = Self::directory(parent).ok().filter(|root| {
            root.symlink_metadata()
                .is_ok_and(|metadata| is_own_directory(&metadata))
        });
        let scratch = ScratchDir::new()?;
        Ok(Self {
            root: scratch.path().into(),
            limit: u64::MAX,
            storage: CachePersistence::Temporary {
                reason,
                _directory: scratch,
            },
            read_only_root,
        })
    }

    /// Returns the path of this user's cache directory in `parent`. The directory's name includes
    /// the user id, so that several users can share `LAUNCHER_CACHE`.
    pub fn directory(parent: Option<&Path>) -> Result<PathBuf> {
        let parent = match parent {
            Some(parent) => parent.into(),
            None => default_parent()?,
        };
        let name = format!(
            "launcher-v{VERSION}-{}",
            rustix::process::geteuid().as_raw()
        );
        std::path::absolute(parent.join(name)).context("find the cache", parent.display())
    }

    /// Returns the path of the directory that this cache uses.
    pub fn root(&self) -> &Path {
        &self.root
    }

    /// Returns why the user's cache is unusable, if this cache is a temporary one.
    pub fn unusable(&self) -> Option<&Error> {
        match &self.storage {
            CachePersistence::Persistent { .. } => None,
            CachePersistence::Temporary { reason, .. } => Some(reason),
        }
    }

    /// Whether the cache is on a tmpfs, where its files take up memory.
    pub fn is_in_memory(&self) -> bool {
        const TMPFS: rustix::fs::FsWord = 0x0102_1994;
        rustix::fs::statfs(&self.root).is_ok_and(|disk| disk.f_type == TMPFS)
    }

    /// Returns the number of free bytes on the cache's file system.
    pub fn free_space(&self) -> u64 {
        rustix::fs::statvfs(&self.root)
            .map_or(0, |disk| disk.f_bavail.saturating_mul(disk.f_frsize))
    }

    /// Returns an empty directory, which QEMU exports on the 9p devices that a run does not use.
    /// Neither eviction nor `-clean` removes the directory while this cache is open.
    pub fn empty_directory(&self) -> Result<PathBuf> {
        let path = self.root.join(names::empty_directory());
        owner_fs::ensure_dir(&path)
            .and_then(|()| entries_of(&path).try_for_each(|e| owner_fs::remove_all(&e.path())))
            .context("write to the cache", path.display())?;
        Ok(path)
    }

    /// Creates a temporary directory inside the cache.
    pub fn scratch_directory(&self) -> Result<CacheScratchDir> {
        let directory = ScratchDir::new_in(&self.root)?;
        let lock = File::open(directory.path())
            .and_then(|file| file.lock_shared().map(|()| file))
            .context("lock", directory.path().display())?;
        Ok(CacheScratchDir { directory, lock })
    }
}

fn default_parent() -> Result<PathBuf> {
    let variable = |name: &str| PathBuf::from(std::env::var_os(name).unwrap_or_default());
    let named = variable("LAUNCHER_CACHE");
    if !named.as_os_str().is_empty() {
        return Ok(named);
    }
    let xdg = variable("XDG_CACHE_HOME");
    if xdg.is_absolute() {
        return Ok(xdg.join("sysinit"));
    }
    match std::env::home_dir() {
        Some(home) => Ok(home.join(".cache/sysinit")),
        None => Err(Error::new(
            "find",
            "the cache",
            "neither LAUNCHER_CACHE nor HOME is set",
        )),
    }
}

/// Returns the size in bytes that `LAUNCHER_CACHE_SIZE` sets, or the default.
fn size_limit() -> Result<u64> {
    match std::env::var("LAUNCHER_CACHE_SIZE") {
        Ok(text) if !text.is_empty() => units::size(&text).context("use", "LAUNCHER_CACHE_SIZE"),
        _ => Ok(DEFAULT_LIMIT),
    }
}

fn is_own_directory(metadata: &fs::Metadata) -> bool {
    metadata.is_dir() && metadata.uid() == rustix::process::geteuid().as_raw()
}

/// Creates the cache directory `root`, or checks that the existing directory is a private,
/// writable cache. Returns the open directory, with a shared lock.
fn prepare(root: &Path) -> Result<File> {
    if let Some(parent) = root.parent() {
        owner_fs::create_dir_all(parent).context("make the cache", parent.display())?;
    }
    let lock = create_and_lock(root).context("use the cache", root.display())?;
    rustix::fs::access(root, rustix::fs::Access::WRITE_OK)
        .context("write to the cache", root.display())?;
    let metadata = lock.metadata().context("use the cache", root.display())?;
    if metadata.mode() & 0o077 != 0 {
        lock.set_permissions(fs::Permissions::from_mode(0o700))
            .context("protect the cache", root.display())?;
    }
    let tag = root.join(TAG_FILE);
    if !fs::read(&tag).is_ok_and(|text| text == TAG_TEXT.as_bytes()) {
        // A directory without the marker file `CACHEDIR.TAG` may not be a cache at all. Refuse such
        // a directory if it holds files with names that the launcher does not use. Do not require
        // it to be empty, because another launcher may already be filling the new cache.
        let is_foreign =
            |entry: fs::DirEntry| CacheItemKind::of(&entry.file_name()) == CacheItemKind::Foreign;
        if !tag.exists() && entries_of(root).any(is_foreign) {
            let cause = "it holds files that the launcher did not make";
            return Err(Error::new("use the cache", root.display(), cause));
        }
        owner_fs::write(&tag, TAG_TEXT).context("write to the cache", root.display())?;
    }
    Ok(lock)
}

/// Creates `root` if it is missing, and takes a shared lock on it.
fn create_and_lock(root: &Path) -> io::Result<File> {
    loop {
        if let Err(cause) = fs::DirBuilder::new().mode(0o700).create(root)
            && cause.kind() != ErrorKind::AlreadyExists
        {
            return Err(cause);
        }
        match lock_own_directory(root) {
            // `-clean` has removed the directory before it could be locked, so loop and create it
            // again.
            Err(cause) if cause.kind() == ErrorKind::NotFound => {}
            locked => return locked,
        }
    }
}

fn lock_own_directory(root: &Path) -> io::Result<File> {
    if !is_own_directory(&root.symlink_metadata()?) {
        return Err(io::Error::other(
            "it is not a directory that this user owns",
        ));
    }
    // If the marker file `CACHEDIR.TAG` is missing, the directory is new, so give its owner any
    // permissions that the umask has removed. Leave an established cache alone: if it is read-only,
    // the user has made it so on purpose.
    if !root.join(TAG_FILE).exists() {
        owner_fs::grant_access(root)?;
    }
    lock_existing(root, LockMode::Shared, REMOVAL_TIMEOUT)?
        .ok_or_else(|| io::Error::other("`launcher -clean` is still emptying it"))
}
