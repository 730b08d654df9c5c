//! Keeping the cache within its size limit, and emptying it for `-clean`.

use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use super::directory::Cache;
use super::lock::{LockMode, REMOVAL_TIMEOUT, lock_existing};
use super::names::{CacheItemKind, MANIFEST, TAG_FILE, VALUES_DIRECTORY};
use crate::error::{Context, Result};
use crate::host::{entries_of, owner_fs};

const MAX_VALUES: usize = 2000;
/// A lock file or temporary directory counts as abandoned, and is removed, once it is this old and
/// no launcher holds a lock on it.
const ABANDONED_AFTER: Duration = Duration::from_secs(3600);

/// A file or directory in the cache that is a candidate for removal.
struct EvictionCandidate {
    kind: CacheItemKind,
    path: PathBuf,
    /// The modification time, which each use of an entry updates.
    last_used: SystemTime,
}

impl Cache {
    /// Returns the number of bytes that the cache takes on disk.
    pub fn size(&self) -> u64 {
        disk_usage(&self.root)
    }

    /// Returns the size in bytes above which entries are evicted.
    pub fn limit(&self) -> u64 {
        self.limit
    }

    /// Trims the cache. Removes abandoned temporary files, removes the least recently used entries
    /// until the cache fits its size limit, and removes the oldest small values beyond
    /// `MAX_VALUES`. Entries that are in use stay.
    pub(super) fn evict(&self) {
        let mut total = self.size();
        for item in oldest_first(&self.root) {
            let should_remove = match item.kind {
                CacheItemKind::Entry => total > self.limit,
                CacheItemKind::Temporary => {
                    let age = item.last_used.elapsed();
                    age.is_ok_and(|age| age > ABANDONED_AFTER)
                }
                CacheItemKind::Permanent | CacheItemKind::Foreign => false,
            };
            if should_remove {
                let size = disk_usage(&item.path);
                if remove_unless_locked(&item.path).unwrap_or(false) {
                    total = total.saturating_sub(size);
                }
            }
        }
        remove_oldest_values(&self.root, MAX_VALUES);
    }

    /// Empties the cache in `parent`, and removes its directory.
    ///
    /// If another launcher has the cache open, this removes only the small cached values and the
    /// entries that are not in use. Everything else stays, because the other launcher may be about
    /// to use it without having locked it yet.
    pub fn clean(parent: Option<&Path>) -> Result<()> {
        let root = Self::directory(parent)?;
        if !root.symlink_metadata().is_ok_and(|root| root.is_dir()) {
            return Ok(());
        }
        let _ = owner_fs::grant_access(&root);
        let locked = match lock_existing(&root, LockMode::Exclusive, Duration::ZERO) {
            Ok(None) => lock_existing(&root, LockMode::Shared, REMOVAL_TIMEOUT).map(|f| (f, false)),
            exclusive => exclusive.map(|file| (file, true)),
        };
        let (_lock, is_alone) = match locked {
            Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(()),
            locked => locked.context("lock", root.display())?,
        };

        if root.join(TAG_FILE).exists() {
            remove_oldest_values(&root, 0);
            for item in oldest_first(&root) {
                let should_remove = match item.kind {
                    CacheItemKind::Entry => true,
                    CacheItemKind::Temporary | CacheItemKind::Permanent => is_alone,
                    CacheItemKind::Foreign => false,
                };
                if should_remove && !item.path.ends_with(TAG_FILE) {
                    remove_unless_locked(&item.path).context("remove", item.path.display())?;
                }
            }
        }
        if is_alone && entries_of(&root).all(|entry| entry.file_name() == TAG_FILE) {
            owner_fs::remove_all(&root).context("remove", root.display())?;
        }
        Ok(())
    }
}

/// Removes the small cached values, such as file digests, from the cache at `root`, except for the
/// newest `keep` of them.
fn remove_oldest_values(root: &Path, keep: usize) {
    let directory = root.join(VALUES_DIRECTORY);
    if directory.is_symlink() {
        return;
    }
    for value in oldest_first(&directory).iter().rev().skip(keep) {
        let _ = fs::remove_file(&value.path);
    }
}

/// Lists `directory`, with the least recently used item first.
fn oldest_first(directory: &Path) -> Vec<EvictionCandidate> {
    let mut items = Vec::new();
    for entry in entries_of(directory) {
        if let Ok(last_used) = entry.metadata().and_then(|metadata| metadata.modified()) {
            items.push(EvictionCandidate {
                kind: CacheItemKind::of(&entry.file_name()),
                path: entry.path(),
                last_used,
            });
        }
    }
    items.sort_by_key(|item| item.last_used);
    items
}

/// Returns the bytes that `path` and everything below it take on disk, as `du` does.
fn disk_usage(path: &Path) -> u64 {
    let Ok(metadata) = fs::symlink_metadata(path) else {
        return 0;
    };
    let mut bytes = metadata.blocks() * 512;
    if metadata.is_dir() {
        bytes += entries_of(path)
            .map(|entry| disk_usage(&entry.path()))
            .sum::<u64>();
    }
    bytes
}

/// Removes a file or directory unless a launcher holds a lock on it. Returns whether it is gone.
fn remove_unless_locked(path: &Path) -> io::Result<bool> {
    // Restore the owner's permissions first. Locking needs read permission, which an unusual umask
    // may have taken away.
    let _ = owner_fs::grant_access(path);
    let _lock = match lock_existing(path, LockMode::Exclusive, Duration::ZERO) {
        Ok(None) => return Ok(false),
        // The path is already gone. Do not try to remove it, because another launcher may create a
        // new entry there at any moment.
        Err(cause) if cause.kind() == ErrorKind::NotFound && !path.is_symlink() => return Ok(true),
        // Go on even if opening failed: no launcher can hold a lock on a file that cannot be
        // opened, such as a socket.
        locked => locked,
    };
    // Remove the entry's manifest first. If this process is killed halfway, the remaining files are
    // then not mistaken for a complete entry.
    if !path.is_symlink() {
        let _ = fs::remove_file(path.join(MANIFEST));
    }
    owner_fs::remove_all(path).map(|()| true)
}

#[cfg(test)]
mod tests {
    use std::fs::File;

    use super::*;
    use crate::cache::{CacheEntry, CacheKey, EntryLookup, LOCK_TIMEOUT};

    const ENTRY_BYTES: u64 = 1 << 20;

    fn new_cache() -> (tempfile::TempDir, Cache) {
        let parent = tempfile::tempdir().unwrap();
        let cache = Cache::open(Some(parent.path())).unwrap();
        (parent, cache)
    }

    fn set_age(path: &Path, hours: u64) {
        let time = SystemTime::now() - Duration::from_secs(3600 * hours);
        File::open(path).unwrap().set_modified(time).unwrap();
    }

    /// Adds an entry of this `kind` that was last used `hours` ago.
    fn add(cache: &Cache, kind: &str, hours: u64) -> CacheEntry {
        let mut content = vec![0; ENTRY_BYTES as usize];
        fastrand::fill(&mut content);
        let build = |path: &Path| fs::write(path.join("file"), content).context("write", kind);
        let entry = cache.entry(kind, &CacheKey::default(), build).unwrap();
        set_age(&entry.file(""), hours);
        entry
    }

    fn entry_kinds(cache: &Cache) -> Vec<String> {
        let mut kinds = Vec::new();
        for item in oldest_first(cache.root()) {
            if item.kind == CacheItemKind::Entry {
                let name = item.path.file_name().unwrap().to_str().unwrap();
                kinds.push(name.split('-').next().unwrap().to_owned());
            }
        }
        kinds
    }

    #[test]
    fn the_least_recently_used_entry_is_evicted_first() {
        let (_parent, mut cache) = new_cache();
        for (kind, hours) in [("a", 3), ("b", 2), ("c", 1)] {
            add(&cache, kind, hours);
        }
        assert!(cache.find("a", &CacheKey::default()).is_some());
        cache.limit = ENTRY_BYTES * 5 / 2;
        cache.evict();
        assert_eq!(entry_kinds(&cache), ["c", "a"]);
    }

    #[test]
    fn eviction_spares_entries_in_use_the_empty_directory_and_foreign_files() {
        let (_parent, mut cache) = new_cache();
        let _in_use = add(&cache, "a", 2);
        add(&cache, "b", 1);
        let empty = cache.empty_directory().unwrap();
        let foreign = cache.root().join("notes");
        fs::write(&foreign, "").unwrap();
        cache.limit = 0;
        cache.evict();
        assert_eq!(entry_kinds(&cache), ["a"]);
        assert!(empty.is_dir() && foreign.exists());
    }

    #[test]
    fn eviction_removes_a_temporary_directory_only_if_it_is_old_and_unlocked() {
        let (_parent, cache) = new_cache();
        let [old, new] = ["old", "new"].map(|name| {
            let path = cache.root().join(format!("launcher-scratch-{name}"));
            fs::create_dir(&path).unwrap();
            path
        });
        let slow_download = cache.scratch_directory().unwrap();
        set_age(&old, 2);
        set_age(slow_download.path(), 2);
        cache.evict();
        assert!(!old.exists() && new.exists() && slow_download.path().exists());
    }

    #[test]
    fn cleaning_leaves_an_open_cache_usable() {
        let (parent, cache) = new_cache();
        Cache::clean(Some(parent.path())).unwrap();
        let _in_use = add(&cache, "a", 0);
        add(&cache, "b", 0);
        cache.store_value(&CacheKey::default(), &1);
        let empty = cache.empty_directory().unwrap();
        let Ok(EntryLookup::Missing(pending)) =
            cache.find_or_reserve("c", &CacheKey::default(), LOCK_TIMEOUT)
        else {
            panic!("the entry exists");
        };
        Cache::clean(Some(parent.path())).unwrap();
        assert_eq!(entry_kinds(&cache), ["a"]);
        assert_eq!(cache.load_value::<u32>(&CacheKey::default()), None);
        assert!(empty.is_dir());
        pending.finish().unwrap();
    }

    #[test]
    fn cleaning_leaves_a_directory_without_the_tag_file_alone() {
        let parent = tempfile::tempdir().unwrap();
        let root = Cache::directory(Some(parent.path())).unwrap();
        let file = root.join(VALUES_DIRECTORY).join("mine");
        fs::create_dir_all(file.parent().unwrap()).unwrap();
        fs::write(&file, "").unwrap();
        Cache::clean(Some(parent.path())).unwrap();
        assert!(file.exists());
    }

    #[test]
    fn constant_cleaning_fails_no_user_of_the_cache() {
        let parent = tempfile::tempdir().unwrap();
        let parent = Some(parent.path());
        let use_cache = || {
            for _ in 0..30 {
                let cache = Cache::open(parent).unwrap();
                assert!(cache.unusable().is_none(), "{:?}", cache.unusable());
                let empty = cache.empty_directory().unwrap();
                let build = |directory: &Path| CacheEntry::write(directory, "file", &7);
                let entry = cache.entry("a", &CacheKey::default(), build).unwrap();
                assert_eq!(entry.read::<u32>("file").unwrap(), 7);
                assert!(entry.file("file").exists() && empty.is_dir());
            }
        };
        std::thread::scope(|scope| {
            let users = [scope.spawn(use_cache), scope.spawn(use_cache)];
            while !users.iter().all(|user| user.is_finished()) {
                Cache::clean(parent).unwrap();
            }
        });
    }
}
