//! The files that belong to one standby guest, a guest that a daemon has restored in advance for a
//! later run. They are in the *pool*, a directory in the cache.
//!
//! The daemon's socket is named `KEY.ID.soon` while the guest is being prepared, and `KEY.ID.ready`
//! afterwards. `KEY.ID.stage` is the guest's *staging directory*, from which the guest reads large
//! files over 9p.

use std::ffi::CString;
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, Mode, OFlags, RawDir};

/// The file name extension of a daemon's socket while its guest is being prepared. The on-disk
/// spelling is fixed, because other launchers look for it.
pub const PREPARING: &str = "soon";
/// The extension of a daemon's socket once a launcher can take its guest.
pub const READY: &str = "ready";
/// The file name extension of the directory from which a guest reads large files over 9p. The
/// on-disk spelling is fixed.
pub const STAGING: &str = "stage";
/// The file in which a daemon records why it could not prepare its guest.
pub const FAILURE: &str = "last-failure";

/// The files of one guest that is kept ready for a later run: its daemon's socket, and the staging
/// directory from which the guest reads large files. All methods except `new` run in the forked
/// daemon, and so must not allocate.
pub struct StandbyGuestFiles {
    pool: File,
    pub listener: OwnedFd,
    /// The socket's file name while the guest is being prepared.
    preparing: CString,
    /// The socket's file name once the guest is ready.
    ready: CString,
    staging_name: CString,
    /// The open staging directory. The daemon holds a lock on it for as long as the daemon lives,
    /// so that launchers do not remove the directory as abandoned.
    staging_directory: File,
    /// The path of the staging directory.
    pub staging: PathBuf,
}

impl StandbyGuestFiles {
    /// Describes one guest's files in the directory `pool`. Each file's name is `stem` followed by
    /// an extension.
    pub fn new(
        pool: &Path,
        listener: OwnedFd,
        staging_directory: File,
        stem: &str,
    ) -> io::Result<Self> {
        let name = |extension: &str| format!("{stem}.{extension}");
        Ok(Self {
            // Give the daemon its own descriptor for the directory `pool`, so that the daemon can
            // test whether a launcher has locked the directory. A file lock belongs to an open file
            // description, so a descriptor inherited from the launcher would share the launcher's
            // lock.
            pool: File::open(pool)?,
            listener,
            preparing: CString::new(name(PREPARING))?,
            ready: CString::new(name(READY))?,
            staging_name: CString::new(name(STAGING))?,
            staging_directory,
            staging: pool.join(name(STAGING)),
        })
    }

    pub fn descriptors(&self) -> [BorrowedFd<'_>; 3] {
        [
            self.pool.as_fd(),
            self.listener.as_fd(),
            self.staging_directory.as_fd(),
        ]
    }

    /// Returns `true` if no launcher is in the middle of a `-standby` run. Each such launcher holds
    /// a shared lock on the directory `self.pool`, so this tests for that lock.
    pub fn is_pool_unused(&self) -> bool {
        self.pool.try_lock().is_ok() && self.pool.unlock().is_ok()
    }

    /// Renames the socket, so that launchers see that the guest can be taken.
    pub fn mark_ready(&self) -> rustix::io::Result<()> {
        rustix::fs::renameat(&self.pool, &self.preparing, &self.pool, &self.ready)
    }

    /// Deletes the daemon's socket file, and closes the connections that have not been accepted
    /// yet.
    pub fn stop_listening(&self) {
        for name in [&self.preparing, &self.ready] {
            let _ = rustix::fs::unlinkat(&self.pool, name, AtFlags::empty());
        }
        let _ = rustix::net::shutdown(&self.listener, rustix::net::Shutdown::Both);
        while rustix::net::accept(&self.listener).is_ok() {}
    }

    /// Empties the staging directory, the host directory from which the guest reads large files
    /// over 9p.
    pub fn clear_staging(&self) -> rustix::io::Result<()> {
        let flags = OFlags::DIRECTORY | OFlags::CLOEXEC;
        let staging = rustix::fs::openat(&self.pool, &self.staging_name, flags, Mode::empty())?;
        let mut buffer = [std::mem::MaybeUninit::uninit(); 4096];
        let mut files = RawDir::new(&staging, &mut buffer);
        while let Some(file) = files.next() {
            // Unlinking fails harmlessly for `.` and `..`.
            let _ = rustix::fs::unlinkat(&staging, file?.file_name(), AtFlags::empty());
        }
        Ok(())
    }

    /// Records why the guest could not be prepared, for a later launcher to read: writes `cause`
    /// and the start of QEMU's `stderr` to the file [`FAILURE`].
    pub fn record_failure(&self, cause: &str, stderr: &OwnedFd) -> rustix::io::Result<()> {
        let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::TRUNC | OFlags::CLOEXEC;
        let file = rustix::fs::openat(&self.pool, FAILURE, flags, Mode::RUSR | Mode::WUSR)?;
        rustix::io::write(&file, cause.as_bytes())?;
        rustix::io::write(&file, b"\n")?;
        rustix::fs::sendfile(&file, stderr, Some(&mut 0), 4096)?;
        Ok(())
    }

    /// Deletes the daemon's socket file, and the directory from which its guest reads large files.
    pub fn remove(&self) {
        let _ = self.clear_staging();
        let _ = rustix::fs::unlinkat(&self.pool, &self.staging_name, AtFlags::REMOVEDIR);
        self.stop_listening();
    }
}
