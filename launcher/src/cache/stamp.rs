//! Detecting cheaply, from its metadata, that a file has changed.

use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

/// The metadata by which a change to a file is detected: its inode, size and timestamps. That
/// includes the change time (ctime), which no user can set.
///
/// Cache entries store this type as JSON in their manifest files, so renaming a field would change
/// the cache's on-disk format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FileStamp {
    /// The device number and the inode number.
    file: (u64, u64),
    size: u64,
    /// The modification time, in seconds and nanoseconds.
    modified: (i64, i64),
    /// The change time (ctime), in seconds and nanoseconds.
    changed: (i64, i64),
}

impl FileStamp {
    /// Returns the stamp of a file with this `metadata`.
    pub fn of(metadata: &Metadata) -> Self {
        Self {
            file: (metadata.dev(), metadata.ino()),
            size: metadata.size(),
            modified: (metadata.mtime(), metadata.mtime_nsec()),
            changed: (metadata.ctime(), metadata.ctime_nsec()),
        }
    }

    /// Returns the stamp as bytes, for use in a cache key.
    pub fn bytes(&self) -> Vec<u8> {
        let (device, inode) = self.file;
        let mut bytes = [device, inode, self.size].map(u64::to_le_bytes).concat();
        for (seconds, nanoseconds) in [self.modified, self.changed] {
            bytes.extend(seconds.to_le_bytes());
            bytes.extend(nanoseconds.to_le_bytes());
        }
        bytes
    }

    /// If the file has only just changed, sleeps until a further change would get a different
    /// timestamp. Does not wait on a file system whose timestamps count whole seconds.
    pub fn settle(&self) {
        if self.has_subsecond_timestamps()
            && !self.is_settled()
            && self.changed_at() < SystemTime::now()
        {
            std::thread::sleep(Duration::from_millis(25));
        }
    }

    /// Whether the file's last change is old enough that a further change would get a different
    /// timestamp. Two changes within one tick of the file system's clock get the same timestamp.
    pub fn is_settled(&self) -> bool {
        let tick = Duration::from_millis(if self.has_subsecond_timestamps() {
            20
        } else {
            2000
        });
        self.changed_at().elapsed().is_ok_and(|age| age > tick)
    }

    /// Whether the timestamps have fractions of a second. Some file systems count in steps of one
    /// or two seconds.
    fn has_subsecond_timestamps(&self) -> bool {
        let (_, nanoseconds) = self.changed;
        nanoseconds != 0
    }

    fn changed_at(&self) -> SystemTime {
        let (seconds, nanoseconds) = self.changed;
        SystemTime::UNIX_EPOCH + Duration::new(seconds.max(0) as u64, nanoseconds as u32)
    }
}
