//! An in-memory simulation of a guest's init and of Linux's mounts. It executes the frames
//! (protocol messages) with which the launcher tells the init to create files and to mount file
//! systems.
//!
//! The launcher has its own model of the guest's file system. This simulator shares no code with
//! that model, so that each checks the other.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use sysinit::wire::{self, Text, ToGuest};

const MS_RDONLY: u32 = 1;
const MS_BIND: u32 = 4096;
const MS_REC: u32 = 16384;

/// The result of a simulated system call. An error is the name of an errno, such as `"ENOENT"`.
type Result<T> = std::result::Result<T, &'static str>;

/// What exists at one path in the simulated guest: a directory, a file with its content, or a
/// symlink with its target.
#[derive(Clone, Debug, PartialEq)]
pub enum SimulatedNode {
    Directory,
    File(Vec<u8>),
    Link(PathBuf),
}

/// One file system in the simulated guest: an optional host directory, with the guest's changes on
/// top. In `changes`, a value of `None` marks a deleted path.
#[derive(Default)]
struct SimulatedFileSystem {
    host: Option<PathBuf>,
    changes: BTreeMap<PathBuf, Option<SimulatedNode>>,
    /// Whether this is a writable `-share`, so that in a real guest the changes would reach the
    /// host.
    is_writable_share: bool,
}

/// One entry in the simulated guest's mount table. `file_system` is an index into the guest's list
/// of file systems.
#[derive(Clone)]
struct SimulatedMount {
    point: PathBuf,
    file_system: usize,
    /// The directory within the file system that appears at the mount point. For a bind mount, this
    /// may be a subdirectory.
    root: PathBuf,
    is_read_only: bool,
}

/// The file systems and mounts of a simulated guest. The simulation carries out the launcher's
/// instructions in memory, without QEMU.
pub struct SimulatedGuest {
    file_systems: Vec<SimulatedFileSystem>,
    mounts: Vec<SimulatedMount>,
    exports: Vec<(PathBuf, bool)>,
    /// The file that is being written. The content in the launcher's next `Data` messages is
    /// appended to it.
    open_file: Option<PathBuf>,
}

fn path_of(text: Text<'_>) -> PathBuf {
    OsStr::from_bytes(text.as_bytes()).into()
}

fn join(directory: &Path, relative: &Path) -> PathBuf {
    directory.iter().chain(relative).collect()
}

impl SimulatedGuest {
    /// Simulates a freshly booted guest that executes the launcher's protocol messages in `frames`.
    /// Fails if the real init would fail on a message. Also fails if a message writes a file while
    /// a writable `-share` is mounted.
    pub fn run(
        mut frames: &[u8],
        exports: &[(PathBuf, bool)],
    ) -> std::result::Result<Self, String> {
        let mut guest = Self {
            file_systems: Vec::new(),
            mounts: Vec::new(),
            exports: exports.into(),
            open_file: None,
        };
        guest.mount_new("/".into(), SimulatedFileSystem::default(), false);
        for directory in ["/dev", "/tmp", "/var/tmp", "/.sysinit"] {
            guest.make_directories(directory.as_ref()).unwrap();
        }
        while let Some(unread) = wire::split(frames).unwrap() {
            let frame = ToGuest::read(unread.kind, unread.payload);
            guest
                .execute(&frame)
                .map_err(|errno| format!("{errno} for {frame:?}"))?;
            frames = &frames[wire::HEADER + unread.payload.len()..];
        }
        Ok(guest)
    }

    /// Returns the file or directory at `path`, following symlinks.
    pub fn stat(&self, path: &Path) -> Result<SimulatedNode> {
        self.node(&self.resolve(path, true)?).ok_or("ENOENT")
    }

    /// Whether a file can be created in the directory `path`.
    pub fn is_writable(&self, path: &Path) -> bool {
        self.stat(path) == Ok(SimulatedNode::Directory)
            && !self
                .locate(&self.resolve(path, true).unwrap())
                .0
                .is_read_only
    }

    /// Whether `path`, after following symlinks, is inside a host directory that is shared
    /// writably.
    pub fn is_in_writable_share(&self, path: &Path) -> bool {
        let (mount, _) = self.locate(&self.resolve(path, true).unwrap());
        self.file_systems[mount.file_system].is_writable_share
    }

    fn execute(&mut self, frame: &ToGuest<'_>) -> Result<()> {
        let has_share = self.file_systems.iter().any(|fs| fs.is_writable_share);
        if has_share && !matches!(frame, ToGuest::Mount(_)) {
            return Err("a writable share is mounted too early");
        }
        match frame {
            ToGuest::File(file) => {
                self.open_file =
                    Some(self.replace(&path_of(file.path), SimulatedNode::File(Vec::new()))?);
            }
            ToGuest::Data(data) => {
                let path = self.open_file.clone().ok_or("EPROTO")?;
                let Some(SimulatedNode::File(content)) = self.node(&path) else {
                    return Err("EPROTO");
                };
                self.set(
                    &path,
                    Some(SimulatedNode::File([&content, data.bytes].concat())),
                )?;
            }
            ToGuest::Link(link) => {
                self.replace(
                    &path_of(link.path),
                    SimulatedNode::Link(path_of(link.target)),
                )?;
            }
            ToGuest::Node(node) => self.make_directories(&path_of(node.path))?,
            ToGuest::Attributes(attributes) => {
                let path = self.resolve(&path_of(attributes.path), true)?;
                self.set(&path, Some(self.node(&path).ok_or("ENOENT")?))?;
            }
            ToGuest::Module(module) => {
                let _ = self.set(&self.resolve(&path_of(module.path), false)?, None);
            }
            ToGuest::Mount(mount) => self.mount(mount)?,
            ToGuest::Root(root) => {
                let top = self.resolve(&path_of(root.path), true)?;
                self.mounts.retain(|mount| mount.point.starts_with(&top));
                for mount in &mut self.mounts {
                    mount.point = Path::new("/").join(mount.point.strip_prefix(&top).unwrap());
                }
            }
            _ => return Err("an unexpected frame"),
        }
        Ok(())
    }

    fn mount(&mut self, frame: &wire::Mount<'_>) -> Result<()> {
        self.make_directories(&path_of(frame.target))?;
        let point = self.resolve(&path_of(frame.target), true)?;
        let is_directory = self.node(&point).ok_or("ENOENT")? == SimulatedNode::Directory;
        let is_read_only = frame.flags & MS_RDONLY != 0;
        if frame.flags & MS_BIND != 0 {
            let source = self.resolve(&path_of(frame.source), true)?;
            if is_directory != (self.node(&source).ok_or("ENOENT")? == SimulatedNode::Directory) {
                return Err("ENOTDIR");
            }
            let (mount, root) = self.locate(&source);
            let mut copies = vec![SimulatedMount {
                point: point.clone(),
                root,
                is_read_only: is_read_only || mount.is_read_only,
                ..mount
            }];
            for inner in self.mounts.iter().filter(|_| frame.flags & MS_REC != 0) {
                if let Ok(relative) = inner.point.strip_prefix(&source)
                    && inner.point != source
                {
                    let point = join(&point, relative);
                    copies.push(SimulatedMount {
                        point,
                        ..inner.clone()
                    });
                }
            }
            self.mounts.extend(copies);
            return Ok(());
        }
        if !is_directory {
            return Err("ENOTDIR");
        }

        let options = String::from_utf8_lossy(frame.options.as_bytes()).into_owned();
        let mut file_system = SimulatedFileSystem::default();
        match frame.file_system.as_bytes() {
            b"9p" => {
                let tag = String::from_utf8_lossy(frame.source.as_bytes()).into_owned();
                let index: usize = tag.strip_prefix("share").unwrap().parse().unwrap();
                let (host, is_writable) = self.exports.get(index).ok_or("ENOENT")?;
                file_system.host = Some(host.clone());
                file_system.is_writable_share = *is_writable;
            }
            b"overlay" => {
                let lower = options.strip_prefix("lowerdir=").unwrap().split(',').next();
                let (lower, _) = self.locate(lower.unwrap().as_ref());
                file_system.host = self.file_systems[lower.file_system].host.clone();
            }
            _ => {}
        }
        self.mount_new(point, file_system, is_read_only);
        Ok(())
    }

    fn mount_new(&mut self, point: PathBuf, file_system: SimulatedFileSystem, is_read_only: bool) {
        self.mounts.push(SimulatedMount {
            point,
            file_system: self.file_systems.len(),
            root: PathBuf::new(),
            is_read_only,
        });
        self.file_systems.push(file_system);
    }

    /// Returns the mount that contains `path`, and the corresponding path within that mount's file
    /// system. `path` must contain no symlinks. A mount hides every earlier mount at or below its
    /// mount point.
    fn locate(&self, path: &Path) -> (SimulatedMount, PathBuf) {
        let mut mounts = self.mounts.iter();
        let mount = mounts
            .rfind(|mount| path.starts_with(&mount.point))
            .unwrap();
        let inside = join(&mount.root, path.strip_prefix(&mount.point).unwrap());
        (mount.clone(), inside)
    }

    fn node(&self, path: &Path) -> Option<SimulatedNode> {
        let (mount, inside) = self.locate(path);
        let file_system = &self.file_systems[mount.file_system];
        if let Some(change) = file_system.changes.get(&inside) {
            return change.clone();
        }
        if inside.as_os_str().is_empty() {
            return Some(SimulatedNode::Directory);
        }
        // If a parent of this path is a symlink on the host, the guest has replaced that link with
        // a new directory. Do not follow the host's link, because the new directory does not have
        // the target's contents.
        let mut parents = inside.ancestors().skip(1);
        let host = file_system.host.as_ref()?;
        if parents.any(|parent| join(host, parent).is_symlink()) {
            return None;
        }
        let host = host.join(inside);
        Some(match host.symlink_metadata().ok()? {
            metadata if metadata.is_dir() => SimulatedNode::Directory,
            metadata if metadata.is_symlink() => SimulatedNode::Link(host.read_link().unwrap()),
            _ => SimulatedNode::File(std::fs::read(host).unwrap_or_default()),
        })
    }

    fn set(&mut self, path: &Path, node: Option<SimulatedNode>) -> Result<()> {
        let (mount, inside) = self.locate(path);
        if mount.is_read_only {
            return Err("EROFS");
        }
        self.file_systems[mount.file_system]
            .changes
            .insert(inside, node);
        Ok(())
    }

    /// Resolves the symlinks in `path` as Linux does. Only the path's last component may be
    /// missing.
    fn resolve(&self, path: &Path, follows_last: bool) -> Result<PathBuf> {
        let mut resolved = PathBuf::from("/");
        let mut rest = path.to_owned();
        for _ in 0..1000 {
            let mut components = rest.components();
            let Some(component) = components.next() else {
                return Ok(resolved);
            };
            let mut after = components.as_path().to_owned();
            let is_last = after.as_os_str().is_empty();
            match component {
                Component::RootDir => resolved = "/".into(),
                Component::ParentDir => drop(resolved.pop()),
                Component::Normal(name) => match self.node(&resolved.join(name)) {
                    Some(SimulatedNode::Link(target)) if follows_last || !is_last => {
                        after = join(&target, &after);
                    }
                    None if !is_last => return Err("ENOENT"),
                    Some(SimulatedNode::File(_)) if !is_last => return Err("ENOTDIR"),
                    _ => resolved.push(name),
                },
                _ => {}
            }
            rest = after;
        }
        Err("ELOOP")
    }

    /// Creates the directory `path` and its parents, like `mkdir -p`. Unlike that command, it also
    /// succeeds if a file that is not a directory already has the name.
    fn make_directories(&mut self, path: &Path) -> Result<()> {
        if self.resolve(path, false) == Err("ENOENT") {
            self.make_directories(path.parent().unwrap())?;
        }
        let path = self.resolve(path, false)?;
        match self.node(&path) {
            Some(_) => Ok(()),
            None => self.set(&path, Some(SimulatedNode::Directory)),
        }
    }

    /// Creates a file or a link, with its missing parents, and returns its resolved path.
    fn replace(&mut self, path: &Path, node: SimulatedNode) -> Result<PathBuf> {
        self.make_directories(path.parent().unwrap())?;
        let path = self.resolve(path, false)?;
        if self.node(&path) == Some(SimulatedNode::Directory) {
            return Err("EISDIR");
        }
        self.set(&path, Some(node))?;
        Ok(path)
    }
}
