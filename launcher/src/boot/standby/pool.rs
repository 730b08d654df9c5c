//! The *pool*: the directory in the cache that holds the sockets of the standby daemons. Each such
//! daemon keeps one guest that was restored in advance for `-standby`. A guest also has a *staging
//! directory* in the pool, from which it reads large files over 9p. `slot.rs` describes the file
//! names.

use std::fs::{self, File};
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::io::Errno;
use rustix::net::{AddressFamily, SocketAddrUnix, SocketFlags, SocketType};

use super::protocol::{self, DaemonRequest};
use super::slot::{FAILURE, PREPARING, READY, STAGING, StandbyGuestFiles};
use super::taken_guest::ClaimedStandbyGuest;
use crate::cache::{self, CacheKey};
use crate::host::{entries_of, owner_fs};

/// The maximum number of guests that may be waiting for later runs (`-standby`) in one cache.
const MAX_GUESTS: usize = 8;

/// The file name extension of a daemon's socket that is bound but not yet listening. The socket
/// gets its real name only once it listens, because other launchers would otherwise fail to
/// connect, conclude that the daemon is dead, and remove the socket.
const NEW: &str = "new";

/// An open handle to the cache directory that holds a socket for each standby daemon. Such a daemon
/// keeps one guest ready for a later run.
pub struct StandbyPool {
    path: PathBuf,
    directory: File,
}

impl StandbyPool {
    /// Opens the directory of daemon sockets in the cache at `root`. Fails if the cache has no such
    /// directory.
    pub fn open(root: &Path) -> io::Result<Self> {
        let path = root.join(cache::standby_directory());
        Ok(Self {
            directory: File::open(&path)?,
            path,
        })
    }

    /// Like [`Self::open`], for a run with `-standby`: creates the directory if it is missing, and
    /// holds a shared lock on it. The lock tells the daemons that a run is in progress, so that
    /// they prepare their guests only if a CPU is idle.
    pub fn open_for_run(root: &Path) -> io::Result<Self> {
        let path = root.join(cache::standby_directory());
        let _ = owner_fs::ensure_dir(&path);
        let pool = Self::open(root)?;
        let _ = pool.directory.try_lock_shared();
        Ok(pool)
    }

    /// Finds a daemon whose guest is ready and has this `key`, and takes the guest over from that
    /// daemon.
    pub fn take(&self, key: &CacheKey) -> Option<ClaimedStandbyGuest> {
        self.names(&key.hex(), &[READY]).iter().find_map(|name| {
            let connection = self.send_request(name, DaemonRequest::Take)?;
            // Remove the daemon's socket. Whether or not the handover succeeds, the daemon has no
            // guest left for another launcher.
            let _ = fs::remove_file(self.path.join(name));
            // Take a shared lock on the daemons' directory, so that `-clean` does not remove the
            // subdirectory from which this guest reads its large files.
            let _ = self.directory.try_lock_shared();
            let staging = self.path.join(name).with_extension(STAGING);
            ClaimedStandbyGuest::receive(connection, staging, self.directory.try_clone().ok()?).ok()
        })
    }

    /// Returns why a daemon could not prepare its guest, if one has failed since the last call.
    pub fn take_failure(&self) -> Option<String> {
        let file = self.path.join(FAILURE);
        let text = fs::read(&file).ok()?;
        let _ = fs::remove_file(file);
        Some(String::from_utf8_lossy(&text).trim_end().into())
    }

    /// If a daemon is still preparing a guest with this `key`, tells the daemon to keep that guest
    /// for `lifetime` from now. Returns whether there is such a guest.
    pub fn renew(&self, key: &CacheKey, lifetime: Duration) -> bool {
        let sockets = self.names(&key.hex(), &[PREPARING]);
        sockets.iter().any(|name| {
            self.send_request(name, DaemonRequest::Renew(lifetime))
                .is_some()
        })
    }

    /// Creates the files for a new guest with this `key`: its daemon's socket, and its staging
    /// directory for large files. If the pool then has too many guests, asks the daemons of the
    /// oldest guests to end them.
    pub fn reserve(&self, key: &CacheKey) -> io::Result<StandbyGuestFiles> {
        let stem = format!("{}.{}", key.hex(), random_id()?);
        let name = |state: &str| format!("{stem}.{state}");
        let listener = new_socket()?;
        rustix::net::bind(&listener, &self.address(name(NEW).as_ref())?)?;
        // Set the socket's mode, because connecting needs write permission, which the umask may
        // have taken away.
        rustix::fs::chmod(self.path.join(name(NEW)), 0o600.into())?;
        rustix::net::listen(&listener, 64)?;
        fs::rename(self.path.join(name(NEW)), self.path.join(name(PREPARING)))?;
        let staging = self.path.join(name(STAGING));
        owner_fs::create_dir(&staging)?;
        let staging_directory = File::open(&staging)?;
        staging_directory.lock_shared()?;
        self.remove_stale_staging();

        self.enforce_guest_limit();
        StandbyGuestFiles::new(&self.path, listener, staging_directory, &stem)
    }

    fn enforce_guest_limit(&self) {
        let mut guests = self.names("", &[PREPARING, READY]);
        if guests.len() > MAX_GUESTS {
            guests.retain(|name| self.connect(name).is_some());
        }
        for oldest in &guests[..guests.len().saturating_sub(MAX_GUESTS)] {
            self.dismiss(oldest);
        }
    }

    /// Asks the daemon with the socket `name` to end its guest. Returns the connection, which
    /// closes once the guest has ended.
    fn dismiss(&self, name: &Path) -> Option<OwnedFd> {
        // If `name` does not answer, try the `READY` name too: the daemon may have just renamed its
        // socket because its guest became ready.
        self.send_request(name, DaemonRequest::Dismiss)
            .or_else(|| self.send_request(&name.with_extension(READY), DaemonRequest::Dismiss))
    }

    /// Removes abandoned staging directories. Each daemon has such a directory, through which large
    /// files are passed to its guest. The directory is left behind if the daemon is killed after
    /// its socket has been removed.
    fn remove_stale_staging(&self) {
        for name in self.names("", &[STAGING]) {
            let staging = self.path.join(name);
            let is_new = staging.with_extension(PREPARING).exists();
            if !is_new && File::open(&staging).is_ok_and(|directory| directory.try_lock().is_ok()) {
                let _ = fs::remove_dir_all(staging);
            }
        }
    }

    /// Returns the file names that start with `prefix` and have one of `states` as their extension,
    /// oldest first.
    fn names(&self, prefix: &str, states: &[&str]) -> Vec<PathBuf> {
        let mut names = Vec::new();
        for entry in entries_of(&self.path) {
            let name = PathBuf::from(entry.file_name());
            let state = name.extension().unwrap_or_default();
            if states.iter().any(|wanted| state == *wanted)
                && name.to_string_lossy().starts_with(prefix)
                && let Ok(modified) = entry.metadata().and_then(|metadata| metadata.modified())
            {
                names.push((modified, name));
            }
        }
        names.sort();
        names.into_iter().map(|(_, name)| name).collect()
    }

    /// Sends `request` to the daemon with the socket `name`, and returns the connection.
    fn send_request(&self, name: &Path, request: DaemonRequest) -> Option<OwnedFd> {
        let connection = self.connect(name)?;
        request.send(&connection).ok()?;
        Some(connection)
    }

    /// Connects to the daemon with the socket `name`. If that daemon is dead, removes its socket
    /// and its guest's directory for large files.
    fn connect(&self, name: &Path) -> Option<OwnedFd> {
        let connection = new_socket().ok()?;
        let connected = rustix::net::connect(&connection, &self.address(name).ok()?);
        if connected == Err(Errno::CONNREFUSED) {
            let path = self.path.join(name);
            let _ = fs::remove_dir_all(path.with_extension(STAGING));
            let _ = fs::remove_file(path);
        }
        connected.ok()?;
        rustix::io::ioctl_fionbio(&connection, false).ok()?;
        protocol::check_peer(&connection).ok()?;
        Some(connection)
    }

    /// Returns the address of the socket `name`. A socket address holds only about 100 bytes, and
    /// the cache's path may be longer, so the address goes through `/proc/self/fd`.
    fn address(&self, name: &Path) -> rustix::io::Result<SocketAddrUnix> {
        let directory = self.directory.as_raw_fd();
        SocketAddrUnix::new(format!("/proc/self/fd/{directory}/{}", name.display()))
    }
}

/// Ends every guest that is waiting for a later run (`-standby`) in the cache at `root`, and waits
/// until all have ended.
pub fn dismiss_standby_guests(root: &Path) {
    let Ok(pool) = StandbyPool::open(root) else {
        return;
    };
    // Try to take an exclusive lock on the daemons' directory. While that lock is held, no run can
    // add a guest, so the directory can safely be removed at the end.
    let is_alone = pool.directory.try_lock().is_ok();
    for name in pool.names("", &[PREPARING, READY]) {
        if let Some(connection) = pool.dismiss(&name) {
            let _ = rustix::io::read(&connection, &mut [0][..]);
        }
    }
    if is_alone {
        let _ = fs::remove_dir_all(&pool.path);
    }
}

/// Returns a non-blocking socket, so that connecting to a stopped daemon cannot hang the launcher.
fn new_socket() -> rustix::io::Result<OwnedFd> {
    let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
    rustix::net::socket_with(AddressFamily::UNIX, SocketType::STREAM, flags, None)
}

fn random_id() -> io::Result<String> {
    let mut bytes = [0; size_of::<u64>()];
    rustix::rand::getrandom(&mut bytes[..], rustix::rand::GetRandomFlags::empty())?;
    Ok(format!("{:016x}", u64::from_ne_bytes(bytes)))
}
