//! The directory in which keepers listen.
//!
//! A keeper's socket is called `KEY.ID.soon` while its guest is being prepared, and `KEY.ID.ready`
//! from then on. The directory `KEY.ID.stage` is the one through which that guest sees large files.

use std::ffi::CString;
use std::fs::{self, File};
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::fs::{AtFlags, Mode, OFlags, RawDir};
use rustix::io::Errno;
use rustix::net::{AddressFamily, SocketAddrUnix, SocketFlags, SocketType};

use super::message::{self, DaemonRequest};
use super::taken::Taken;
use crate::cache::{self, Key};
use crate::host::entries_of;

/// The most guests that wait in one cache.
const MOST_GUESTS: usize = 8;

const SOON: &str = "soon";
const READY: &str = "ready";
const STAGE: &str = "stage";
/// A socket that does not listen yet.
const NEW: &str = "new";

/// The file that tells why the last guest that failed could not be prepared.
const FAILURE: &str = "last-failure";

pub struct Pool {
    path: PathBuf,
    directory: File,
}

impl Pool {
    /// The room of the cache at `root`, if there is one.
    pub fn open(root: &Path) -> io::Result<Self> {
        let path = root.join(cache::standby_directory());
        Ok(Self {
            directory: File::open(&path)?,
            path,
        })
    }

    /// Opens it for a run that will leave a guest. While this value lives, keepers take no
    /// processor that the run may need.
    pub fn enter(root: &Path) -> io::Result<Self> {
        let path = root.join(cache::standby_directory());
        let _ = fs::DirBuilder::new().mode(0o700).create(path);
        let room = Self::open(root)?;
        let _ = room.directory.try_lock_shared();
        Ok(room)
    }

    /// One of the guests that are ready under `key`.
    pub fn take(&self, key: &Key) -> Option<Taken> {
        self.names(&key.hex(), &[READY]).iter().find_map(|name| {
            let connection = self.ask(name, DaemonRequest::Take)?;
            // Whatever comes of it, nobody else need try.
            let _ = fs::remove_file(self.path.join(name));
            // The lock keeps `-clean` from the stage.
            let _ = self.directory.try_lock_shared();
            let stage = self.path.join(name).with_extension(STAGE);
            Taken::receive(connection, stage, self.directory.try_clone().ok()?).ok()
        })
    }

    /// Why a guest could not be prepared, if that has happened since the last call.
    pub fn take_failure(&self) -> Option<String> {
        let file = self.path.join(FAILURE);
        let text = fs::read(&file).ok()?;
        let _ = fs::remove_file(file);
        Some(String::from_utf8_lossy(&text).trim_end().into())
    }

    /// Has a guest that is still being prepared under `key` wait for `time`, if there is one.
    pub fn renew(&self, key: &Key, time: Duration) -> bool {
        let sockets = self.names(&key.hex(), &[SOON]);
        sockets
            .iter()
            .any(|name| self.ask(name, DaemonRequest::Renew(time)).is_some())
    }

    /// A place for a new guest under `key`. If there are too many, the oldest make way.
    pub fn reserve(&self, key: &Key) -> io::Result<Slot> {
        let id = random_id()?;
        let name = |state: &str| format!("{}.{id}.{state}", key.hex());
        let listener = new_socket()?;
        rustix::net::bind(&listener, &self.address(name(NEW).as_ref())?)?;
        rustix::net::listen(&listener, 64)?;
        fs::rename(self.path.join(name(NEW)), self.path.join(name(SOON)))?;
        let stage = self.path.join(name(STAGE));
        fs::create_dir(&stage)?;
        let stage_directory = File::open(&stage)?;
        stage_directory.lock_shared()?;
        self.sweep_stages();

        self.keep_within_bounds();
        Ok(Slot {
            // A lock belongs to one opening of a file, so the keeper needs its own.
            room: File::open(&self.path)?,
            listener,
            soon: CString::new(name(SOON))?,
            ready: CString::new(name(READY))?,
            stage_name: CString::new(name(STAGE))?,
            stage_directory,
            stage,
        })
    }

    fn keep_within_bounds(&self) {
        let mut guests = self.names("", &[SOON, READY]);
        if guests.len() > MOST_GUESTS {
            guests.retain(|name| self.connect(name).is_some());
        }
        for oldest in &guests[..guests.len().saturating_sub(MOST_GUESTS)] {
            self.dismiss(oldest);
        }
    }

    /// Gives the connection, which closes once the guest has ended.
    fn dismiss(&self, name: &Path) -> Option<OwnedFd> {
        // It may have become ready just now.
        self.ask(name, DaemonRequest::Dismiss)
            .or_else(|| self.ask(&name.with_extension(READY), DaemonRequest::Dismiss))
    }

    /// Removes the stages of keepers that were killed when they no longer had a socket.
    fn sweep_stages(&self) {
        for name in self.names("", &[STAGE]) {
            let stage = self.path.join(name);
            let is_new = stage.with_extension(SOON).exists();
            if !is_new && File::open(&stage).is_ok_and(|directory| directory.try_lock().is_ok()) {
                let _ = fs::remove_dir_all(stage);
            }
        }
    }

    /// The names that start with `prefix` and are in one of these `states`, the oldest first.
    fn names(&self, prefix: &str, states: &[&str]) -> Vec<PathBuf> {
        let mut found = Vec::new();
        for entry in entries_of(&self.path) {
            let name = PathBuf::from(entry.file_name());
            let state = name.extension().unwrap_or_default();
            if states.iter().any(|wanted| state == *wanted)
                && name.to_string_lossy().starts_with(prefix)
                && let Ok(made) = entry.metadata().and_then(|found| found.modified())
            {
                found.push((made, name));
            }
        }
        found.sort();
        found.into_iter().map(|(_, name)| name).collect()
    }

    /// Gives the connection.
    fn ask(&self, name: &Path, request: DaemonRequest) -> Option<OwnedFd> {
        let connection = self.connect(name)?;
        request.send(&connection).ok()?;
        Some(connection)
    }

    /// What a keeper that was killed has left is removed.
    fn connect(&self, name: &Path) -> Option<OwnedFd> {
        let connection = new_socket().ok()?;
        let connected = rustix::net::connect(&connection, &self.address(name).ok()?);
        if connected == Err(Errno::CONNREFUSED) {
            let path = self.path.join(name);
            let _ = fs::remove_dir_all(path.with_extension(STAGE));
            let _ = fs::remove_file(path);
        }
        connected.ok()?;
        rustix::io::ioctl_fionbio(&connection, false).ok()?;
        message::admit(&connection).ok()?;
        Some(connection)
    }

    /// A socket's path has room for only about 100 bytes, and the cache may lie deep.
    fn address(&self, name: &Path) -> rustix::io::Result<SocketAddrUnix> {
        let directory = self.directory.as_raw_fd();
        SocketAddrUnix::new(format!("/proc/self/fd/{directory}/{}", name.display()))
    }
}

/// Ends every guest that waits in the cache at `root`, and waits for that.
pub fn dismiss_all(root: &Path) {
    let Ok(room) = Pool::open(root) else { return };
    // With the lock, no further guest can come before the room is gone.
    let is_alone = room.directory.try_lock().is_ok();
    for name in room.names("", &[SOON, READY]) {
        if let Some(connection) = room.dismiss(&name) {
            let _ = rustix::io::read(&connection, &mut [0][..]);
        }
    }
    if is_alone {
        let _ = fs::remove_dir_all(&room.path);
    }
}

/// It does not block, so that a keeper which accepts nobody holds nobody up.
fn new_socket() -> rustix::io::Result<OwnedFd> {
    let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
    rustix::net::socket_with(AddressFamily::UNIX, SocketType::STREAM, flags, None)
}

fn random_id() -> io::Result<String> {
    let mut bytes = [0; size_of::<u64>()];
    rustix::rand::getrandom(&mut bytes[..], rustix::rand::GetRandomFlags::empty())?;
    Ok(format!("{:016x}", u64::from_ne_bytes(bytes)))
}

/// One guest's place in the room. Its methods are the keeper's, and do not allocate.
pub struct Slot {
    room: File,
    pub(super) listener: OwnedFd,
    soon: CString,
    ready: CString,
    stage_name: CString,
    /// It is locked for as long as the keeper lives.
    stage_directory: File,
    pub stage: PathBuf,
}

impl Slot {
    pub(super) fn descriptors(&self) -> [BorrowedFd<'_>; 3] {
        [
            self.room.as_fd(),
            self.listener.as_fd(),
            self.stage_directory.as_fd(),
        ]
    }

    /// Whether no run has [entered](Room::enter) the room.
    pub(super) fn is_room_empty(&self) -> bool {
        self.room.try_lock().is_ok() && self.room.unlock().is_ok()
    }

    pub(super) fn announce(&self) -> rustix::io::Result<()> {
        rustix::fs::renameat(&self.room, &self.soon, &self.room, &self.ready)
    }

    /// Takes the socket out of the room, and turns away those who have connected meanwhile.
    pub(super) fn withdraw(&self) {
        for name in [&self.soon, &self.ready] {
            let _ = rustix::fs::unlinkat(&self.room, name, AtFlags::empty());
        }
        let _ = rustix::net::shutdown(&self.listener, rustix::net::Shutdown::Both);
        while rustix::net::accept(&self.listener).is_ok() {}
    }

    pub(super) fn empty_stage(&self) -> rustix::io::Result<()> {
        let flags = OFlags::DIRECTORY | OFlags::CLOEXEC;
        let stage = rustix::fs::openat(&self.room, &self.stage_name, flags, Mode::empty())?;
        let mut buffer = [std::mem::MaybeUninit::uninit(); 4096];
        let mut files = RawDir::new(&stage, &mut buffer);
        while let Some(file) = files.next() {
            // This fails for `.` and `..`.
            let _ = rustix::fs::unlinkat(&stage, file?.file_name(), AtFlags::empty());
        }
        Ok(())
    }

    /// Says in the room why the guest could not be prepared, with the `words` of its QEMU.
    pub(super) fn tell_of_failure(&self, cause: &str, words: &OwnedFd) -> rustix::io::Result<()> {
        let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::TRUNC | OFlags::CLOEXEC;
        let file = rustix::fs::openat(&self.room, FAILURE, flags, Mode::RUSR | Mode::WUSR)?;
        rustix::io::write(&file, cause.as_bytes())?;
        rustix::io::write(&file, b"\n")?;
        rustix::fs::sendfile(&file, words, Some(&mut 0), 4096)?;
        Ok(())
    }

    /// Leaves nothing in the room.
    pub(super) fn vacate(&self) {
        let _ = self.empty_stage();
        let _ = rustix::fs::unlinkat(&self.room, &self.stage_name, AtFlags::REMOVEDIR);
        self.withdraw();
    }
}
