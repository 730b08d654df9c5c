//! Keeping the cache within its size, and emptying it.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use super::directory::Cache;
use super::names::{self, MARK, MEMOS};
use crate::error::{Context, Result};
use crate::host::entries_of;

const MEMOS_KEPT: usize = 2000;
/// After this time, a lock or a draft that nobody holds is one that a killed launcher left.
const ABANDONED: Duration = Duration::from_secs(3600);

struct Item {
    name: OsString,
    path: PathBuf,
    used: SystemTime,
}

impl Cache {
    /// The bytes that the cache takes on disk.
    pub fn size(&self) -> u64 {
        disk_usage(&self.root)
    }

    /// The most bytes that it may take.
    pub fn limit(&self) -> u64 {
        self.limit
    }

    pub(super) fn evict(&self) {
        let mut total = self.size();
        for item in oldest_first(&self.root) {
            let stays = [MARK, MEMOS, &names::standby_directory()]
                .iter()
                .any(|name| item.name == *name);
            let is_due = if stays || !names::is_ours(&item.name) {
                false
            } else if names::is_transient(&item.name) {
                item.used.elapsed().is_ok_and(|age| age > ABANDONED)
            } else {
                total > self.limit
            };
            if is_due {
                let size = disk_usage(&item.path);
                if remove_unused(&item.path).unwrap_or(false) {
                    total = total.saturating_sub(size);
                }
            }
        }
        let memos = oldest_first(&self.root.join(MEMOS));
        for memo in memos.iter().rev().skip(MEMOS_KEPT) {
            let _ = fs::remove_file(&memo.path);
        }
    }

    /// Removes all that is cached, except what running launchers are using.
    pub fn clean(parent: Option<&Path>) -> Result<()> {
        let root = Self::directory(parent)?;
        if !root.join(MARK).exists() || root.is_symlink() {
            return Ok(());
        }
        for item in oldest_first(&root) {
            if names::is_ours(&item.name) && item.name != MARK {
                remove_unused(&item.path).context("remove", item.path.display())?;
            }
        }
        let holds_only_the_mark = fs::read_dir(&root).is_ok_and(|items| items.count() == 1);
        if holds_only_the_mark {
            fs::remove_dir_all(&root).context("remove", root.display())?;
        }
        Ok(())
    }
}

/// What `directory` holds, the least recently used first.
fn oldest_first(directory: &Path) -> Vec<Item> {
    let mut items = Vec::new();
    for entry in entries_of(directory) {
        if let Ok(used) = entry.metadata().and_then(|found| found.modified()) {
            items.push(Item {
                name: entry.file_name(),
                path: entry.path(),
                used,
            });
        }
    }
    items.sort_by_key(|item| item.used);
    items
}

fn disk_usage(path: &Path) -> u64 {
    let Ok(found) = fs::symlink_metadata(path) else {
        return 0;
    };
    let mut bytes = found.blocks() * 512;
    if found.is_dir() {
        bytes += entries_of(path)
            .map(|entry| disk_usage(&entry.path()))
            .sum::<u64>();
    }
    bytes
}

/// Removes a file or directory unless a running launcher holds it, and says whether it is gone.
fn remove_unused(path: &Path) -> io::Result<bool> {
    let held = File::open(path);
    if held.as_ref().is_ok_and(|held| held.try_lock().is_err()) {
        return Ok(false);
    }
    let removed = if path.is_dir() {
        fs::remove_dir_all(path)
    } else {
        fs::remove_file(path)
    };
    match removed {
        Err(cause) if cause.kind() != io::ErrorKind::NotFound => Err(cause),
        _ => Ok(true),
    }
}
