//! Locks (`flock`) on files and directories that another launcher may remove at any time.
//!
//! A launcher that removes a path holds an exclusive lock on that path during the removal. A lock
//! belongs to an inode rather than to a path. So after acquiring a lock, the functions here check
//! that the path still names the locked inode.

use std::fs::{File, TryLockError};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, Instant};

use rustix::fs::{Mode, OFlags};

use crate::cancel;

/// How long to wait for `-clean` or eviction to finish removing a directory.
pub const REMOVAL_TIMEOUT: Duration = Duration::from_secs(120);
const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// The two kinds of `flock` lock.
#[derive(Clone, Copy)]
pub enum LockMode {
    Shared,
    Exclusive,
}

/// Locks the existing file or directory at `path`. Returns `None` if another process still holds a
/// conflicting lock after `timeout`.
pub fn lock_existing(path: &Path, mode: LockMode, timeout: Duration) -> io::Result<Option<File>> {
    // Without `NONBLOCK`, a FIFO in a damaged cache would block forever.
    let flags = OFlags::RDONLY | OFlags::NONBLOCK | OFlags::CLOEXEC;
    lock_with(path, mode, timeout, |path| {
        Ok(rustix::fs::open(path, flags, Mode::empty())?.into())
    })
}

/// Like [`lock_existing`], but uses the callback `open` to open `path`. If the opened file is
/// removed or replaced before it is locked, `open` is called again.
pub fn lock_with(
    path: &Path,
    mode: LockMode,
    timeout: Duration,
    mut open: impl FnMut(&Path) -> io::Result<File>,
) -> io::Result<Option<File>> {
    let start = Instant::now();
    loop {
        let file = open(path)?;
        let locked = match mode {
            LockMode::Shared => file.try_lock_shared(),
            LockMode::Exclusive => file.try_lock(),
        };
        match locked {
            Ok(()) if is_at(&file, path) => return Ok(Some(file)),
            Err(TryLockError::Error(cause)) => return Err(cause),
            _ if start.elapsed() >= timeout => return Ok(None),
            _ => cancel::sleep(POLL_INTERVAL).map_err(io::Error::other)?,
        }
    }
}

/// Whether `path` names the inode that `file` has open.
fn is_at(file: &File, path: &Path) -> bool {
    match (file.metadata(), path.metadata()) {
        (Ok(opened), Ok(named)) => (opened.dev(), opened.ino()) == (named.dev(), named.ino()),
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_that_is_removed_between_open_and_lock_is_opened_again() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("lock");
        let mut is_first = true;
        let open = |path: &Path| {
            let file = File::create(path)?;
            if std::mem::take(&mut is_first) {
                std::fs::remove_file(path)?;
            }
            Ok(file)
        };
        let held = lock_with(&path, LockMode::Exclusive, REMOVAL_TIMEOUT, open).unwrap();
        assert!(held.is_some());
        let second = lock_existing(&path, LockMode::Shared, Duration::ZERO).unwrap();
        assert!(second.is_none());
    }
}
