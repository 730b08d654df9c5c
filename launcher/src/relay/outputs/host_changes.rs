//! Detecting which host files have changed since a run began.

use std::collections::HashMap;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, SystemTime};

/// A detector for host files that have changed since the run began. It compares a file's status
/// change time (ctime) with the start of the run.
pub struct HostChangeDetector {
    /// When the launcher began to read the host's files for this run.
    pub start: SystemTime,
    /// Earlier results of `has_changed` for files with several hard links, by device and inode. The
    /// first result is reused, because the file's ctime also advances when the launcher replaces
    /// one of the links, although nobody has edited the file.
    hard_linked: HashMap<(u64, u64), bool>,
}

impl HostChangeDetector {
    pub fn since(start: SystemTime) -> Self {
        Self {
            start,
            hard_linked: HashMap::new(),
        }
    }

    /// Whether the host's file at `path` is gone, or has changed since the run began.
    pub fn has_changed(&mut self, path: &Path) -> bool {
        let Ok(metadata) = path.symlink_metadata() else {
            return true;
        };
        let identity = (metadata.dev(), metadata.ino());
        if let Some(&known) = self.hard_linked.get(&identity) {
            return known;
        }
        let changed = since_1970(metadata.ctime() as u64, metadata.ctime_nsec() as u32);
        let has_changed = !self.is_before_start(changed);
        if metadata.is_file() && metadata.nlink() > 1 {
            self.hard_linked.insert(identity, has_changed);
        }
        has_changed
    }

    /// Whether a `time` since the Unix epoch is before the start of the run.
    pub fn is_before_start(&self, time: Duration) -> bool {
        let time = SystemTime::UNIX_EPOCH.checked_add(time);
        time.is_some_and(|time| time < self.start)
    }
}

/// Converts a file's timestamp into a duration since the Unix epoch. An out-of-range `nanoseconds`
/// is clamped, so that no value from the guest can cause a panic.
pub fn since_1970(seconds: u64, nanoseconds: u32) -> Duration {
    Duration::new(seconds, nanoseconds.min(999_999_999))
}
