//! The data of [`GuestFs`], the model of the guest's file system, and path resolution as the
//! guest's kernel will do it. A *physical* path is an absolute guest path without symbolic links,
//! `.` or `..`.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Component, Path, PathBuf};

use super::conflict::PathConflict;
use super::entry::{EntryDelivery, GuestFsEntry};
use super::host_fs::HostFs;
use super::mount::{GuestMount, MountMethod, MountRole};
use crate::payload::item::PayloadItem;
use crate::tree::{FileKind, FileTree};

/// The number of symbolic links that Linux follows in one path.
const MAX_LINKS: usize = 40;

/// A model, kept on the host, of the guest's file system as it will be when the program starts.
///
/// A *physical* path is an absolute guest path without symbolic links, `.` or `..`. The model
/// stores only physical paths, and sends only physical paths to the guest.
pub struct GuestFs {
    pub(super) host: Box<dyn HostFs>,
    /// The guest's mounts, in the order in which they are made. The first is the in-memory file
    /// system that the guest boots with.
    pub(super) mounts: Vec<GuestMount>,
    /// The files, links and directories that the launcher adds, by their guest path with symbolic
    /// links resolved.
    pub(super) entries: BTreeMap<PathBuf, GuestFsEntry>,
    /// The owners and modes that the launcher sets, by guest path with symbolic links resolved.
    pub(super) attributes: BTreeMap<PathBuf, OwnerAndMode>,
    /// Guest paths that the program must be able to write, although they are in a read-only root
    /// file system. The root's own files at these paths are left out of the guest.
    pub(super) hidden: Vec<PathBuf>,
    /// Whether any file that will be copied back to the host lies in the root file system that
    /// `-root` or `-hostRoot` mounts. If so, the guest's init needs access to the lower layer of
    /// that root's overlayfs.
    pub(super) has_output_in_root: bool,
    /// The guest paths that must lead to certain host files. They are checked once all mounts and
    /// files have been added.
    pub(super) requirements: Vec<PathRequirement>,
    /// The instruction for a 9p mount of the kernel's modules and other accompanying files. The
    /// bind mounts in `/lib/modules/RELEASE` take their sources from that mount.
    pub(super) modules_source: Option<PayloadItem>,
}

/// The owner, group and permissions that the launcher gives to a guest file.
#[derive(Clone, Copy)]
pub struct OwnerAndMode {
    pub user: u32,
    pub group: u32,
    pub mode: u32,
}

/// A condition on the guest's finished file system: the path `guest` must resolve to the mounted or
/// copied version of the host path `host`.
pub struct PathRequirement {
    /// The option that needs this path, as shown in error messages, such as `-share etc:/etc`.
    pub setting: String,
    pub guest: PathBuf,
    pub host: PathBuf,
}

/// The result of looking up a guest path: the type of the file there, and where the file comes
/// from.
pub struct GuestFile<'a> {
    pub kind: FileKind,
    pub provider: GuestFileOrigin<'a>,
}

/// Where a guest file comes from.
pub enum GuestFileOrigin<'a> {
    /// The launcher adds the file.
    Launcher(&'a GuestFsEntry),
    /// The file is at `path` in a mounted host `tree`.
    Host { tree: &'a FileTree, path: PathBuf },
    /// The file is the root directory of a mount without a host directory, such as `/proc`.
    System,
}

impl GuestFs {
    /// Returns the mount that contains `path`, which must have no symbolic links. As in Linux, a
    /// mount hides every earlier mount at or below its mount point.
    pub fn mount_at(&self, path: &Path) -> &GuestMount {
        let mut mounts = self.mounts.iter();
        let topmost = mounts.rfind(|mount| path.starts_with(&mount.point));
        topmost.unwrap_or(&self.mounts[0])
    }

    /// Returns the file at the guest path `path`, like `lstat`. The parent directories in `path`
    /// must not be symbolic links.
    pub(super) fn lookup(&self, path: &Path) -> Option<GuestFile<'_>> {
        if let Some(entry) = self.entries.get(path) {
            return Some(GuestFile {
                kind: entry.kind(),
                provider: GuestFileOrigin::Launcher(entry),
            });
        }
        let mount = self.mount_at(path);
        let Some(tree) = &mount.source else {
            return (path == mount.point).then_some(GuestFile {
                kind: FileKind::Directory,
                provider: GuestFileOrigin::System,
            });
        };
        let is_hidden =
            mount.is_read_only_root() && self.hidden.iter().any(|hidden| path.starts_with(hidden));
        // For a directory that is copied rather than mounted, do not consult the host. The copy may
        // omit some host files, and every file that the copy does include would have been found in
        // `entries` above.
        if is_hidden || mount.method == MountMethod::Copy {
            return None;
        }
        let path = mount.path_in_source(path);
        Some(GuestFile {
            kind: self.host.kind(tree, &path)?,
            provider: GuestFileOrigin::Host { tree, path },
        })
    }

    /// Resolves all symbolic links, `.` and `..` in the absolute guest path `path`. The file need
    /// not exist.
    ///
    /// Fails if links loop, or if a component other than the last is not a directory.
    pub fn resolve(&self, path: &Path) -> Result<PathBuf, PathConflict> {
        let mut resolved = PathBuf::from("/");
        let mut pending = reversed_names(path);
        let mut links: usize = 0;
        while let Some(name) = pending.pop() {
            if name == ".." {
                resolved.pop();
                continue;
            }
            resolved.push(name);
            match self.lookup(&resolved).map(|file| file.kind) {
                Some(FileKind::Link(_)) if links == MAX_LINKS => {
                    return Err(self.conflict_at(&resolved, "is a loop of symbolic links"));
                }
                Some(FileKind::Link(target)) => {
                    links += 1;
                    resolved.pop();
                    if target.is_absolute() {
                        resolved = "/".into();
                    }
                    pending.extend(reversed_names(&target));
                }
                Some(FileKind::File | FileKind::Special) if !pending.is_empty() => {
                    return Err(self.conflict_at(&resolved, "is not a directory"));
                }
                _ => {}
            }
        }
        Ok(resolved)
    }

    /// Like [`Self::resolve`], but does not follow a link in the last component.
    pub fn resolve_parent(&self, path: &Path) -> Result<PathBuf, PathConflict> {
        match (path.parent(), path.file_name()) {
            (Some(parent), Some(name)) => Ok(self.resolve_directory(parent)?.join(name)),
            _ => self.resolve(path),
        }
    }

    /// Like [`Self::resolve`], but also fails if the result exists and is not a directory.
    pub(super) fn resolve_directory(&self, path: &Path) -> Result<PathBuf, PathConflict> {
        let resolved = self.resolve(path)?;
        match self.lookup(&resolved) {
            Some(file) if file.kind != FileKind::Directory => {
                Err(self.conflict_at(&resolved, "is not a directory"))
            }
            _ => Ok(resolved),
        }
    }

    /// Returns the type of the file that `path` resolves to, if the guest has one.
    pub fn kind(&self, path: &Path) -> Option<FileKind> {
        Some(self.lookup(&self.resolve(path).ok()?)?.kind)
    }

    /// Whether `path` resolves to a mounted or copied version of the canonical host path `host`.
    pub fn provides(&self, path: &Path, host: &Path) -> bool {
        let resolved = self.resolve(path).ok();
        resolved.is_some_and(|path| self.host_path(&path).is_some_and(|path| path == host))
    }

    /// Returns the host file or directory that is mounted or copied at the guest path `path`, which
    /// must have no symbolic links.
    pub(super) fn host_path(&self, path: &Path) -> Option<PathBuf> {
        match self.lookup(path)?.provider {
            GuestFileOrigin::Host { tree, path } => Some(tree.on_host(&path)),
            GuestFileOrigin::Launcher(entry) => match entry.delivery {
                EntryDelivery::Copied => {
                    let mount = self.mount_at(path);
                    Some(mount.source.as_ref()?.on_host(&mount.path_in_source(path)))
                }
                // Report no host file for a file that the guest boots with. It may be gone when the
                // program starts, because a user's init (`-init`) may have mounted something over
                // it.
                EntryDelivery::Preexisting => None,
                _ => entry.item.host_file().map(PathBuf::from),
            },
            GuestFileOrigin::System => None,
        }
    }

    /// Whether the file, link or directory at `path` comes from the root file system that `-root`
    /// names.
    pub fn is_in_foreign_root(&self, path: &Path) -> bool {
        self.resolve_parent(path).is_ok_and(|path| {
            let provider = self.lookup(&path).map(|file| file.provider);
            self.mount_at(&path).is_foreign_root()
                && matches!(provider, Some(GuestFileOrigin::Host { .. }))
        })
    }

    /// Returns the root file system that `-root` or `-hostRoot` mounts, if either flag is given.
    pub fn root(&self) -> Option<&GuestMount> {
        let mut mounts = self.mounts.iter();
        mounts.find(|mount| mount.role == MountRole::Root)
    }

    /// Returns a conflict whose message is `path` followed by `problem`. It blames the option that
    /// put the file or mount at `path`, which must have no symbolic links.
    pub fn conflict_at(&self, path: &Path, problem: &str) -> PathConflict {
        let obstacle: &str = match self.entries.get(path) {
            Some(entry) => &entry.setting,
            None => &self.mount_at(path).setting,
        };
        PathConflict::new(obstacle, format_args!("{} {problem}", path.display()))
    }
}

/// Returns the names and `..` components of `path`, the last one first.
fn reversed_names(path: &Path) -> Vec<OsString> {
    let is_name =
        |part: &Component<'_>| matches!(part, Component::Normal(_) | Component::ParentDir);
    let names = path.components().rev().filter(is_name);
    names.map(|part| part.as_os_str().into()).collect()
}

/// Makes `path` absolute and removes `.` and `..` from it, without following any link.
pub fn normalize(path: &Path) -> PathBuf {
    let mut result = PathBuf::from("/");
    for name in reversed_names(path).into_iter().rev() {
        if name == ".." {
            result.pop();
        } else {
            result.push(name);
        }
    }
    result
}
