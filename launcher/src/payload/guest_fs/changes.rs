//! Where the guest keeps the program's changes, and what it had before the program ran.

use std::path::{Path, PathBuf};

use super::entry::{DIRECTORY_MODE, EntryDelivery};
use super::model::{GuestFs, Provider};
use super::mount::{GuestMount, MountMethod, MountRole, PRIVATE_DIRECTORY};
use crate::payload::archive;
use crate::payload::item::Item;
use crate::payload::modules::is_numbered_module;
use crate::tree::{FileKind, Tree};

/// The part of an output that is in one mount. The guest is asked for each part separately.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OutputPart {
    /// The part's path relative to the output. It is empty for the output itself.
    pub name: PathBuf,
    /// The guest path whose listing includes every name that the program may have changed: a path
    /// in the upper layer of an overlay, or else the part's own path.
    pub changes: PathBuf,
    /// Whether listing `changes` would descend into other mounts, such as shares.
    pub has_inner_mounts: bool,
}

/// What the guest had at a path when the program started.
pub enum Baseline<'a> {
    /// The path is in a share or among the launcher's private files, and is never an output.
    Excluded,
    /// Nothing had this name.
    Absent,
    /// A directory whose mode the launcher chose.
    Directory { mode: u32 },
    /// A file or link that the launcher added.
    Added(&'a Item),
    /// The file, link or directory at `path` in a mounted host `tree`.
    Mounted {
        kind: FileKind,
        tree: &'a Tree,
        path: PathBuf,
    },
}

impl GuestFs {
    /// Splits the output at the physical `path` by the mounts whose writes stay in the guest.
    pub fn output_parts(&self, path: &Path) -> Vec<OutputPart> {
        let is_below = |mount: &GuestMount, top: &Path| {
            mount.method != MountMethod::Copy && mount.point != top && mount.point.starts_with(top)
        };
        let is_searched = |mount: &&GuestMount| {
            let role = self.mount_at(&mount.point).role;
            is_below(mount, path)
                && mount.role == role
                && matches!(role, MountRole::Memory | MountRole::Overlay)
                && mount.point != Path::new(PRIVATE_DIRECTORY)
        };
        let inner_tops = self.mounts.iter().filter(is_searched);
        let tops = std::iter::once(path).chain(inner_tops.map(|mount| &*mount.point));
        let part = |top: &Path| {
            let mount = self.real_mount_at(top);
            let upper = match mount.method {
                MountMethod::Overlay(export) => Some(export.layer("upper")),
                _ => None,
            };
            let in_mount = top.strip_prefix(&mount.point).unwrap_or(top);
            OutputPart {
                name: top.strip_prefix(path).unwrap_or(top).into(),
                has_inner_mounts: upper.is_none()
                    && self.mounts.iter().any(|inner| is_below(inner, top)),
                changes: upper.map_or(top.into(), |upper| upper.iter().chain(in_mount).collect()),
            }
        };
        tops.map(part).collect()
    }

    /// Returns what the guest had at `path`, which is in the output at the physical path `output`.
    pub fn baseline(&self, output: &Path, path: &Path) -> Baseline<'_> {
        let mount = self.mount_at(path);
        let is_kernels = mount.role == MountRole::Kernel && !output.starts_with(&mount.point);
        if !mount.role.accepts_entries() || is_kernels || path.starts_with(PRIVATE_DIRECTORY) {
            return Baseline::Excluded;
        }
        // The program may have replaced a link or a file on the way with a directory.
        let is_physical = self.resolve_parent(path).is_ok_and(|same| same == path);
        let Some(file) = self.lookup(path).filter(|_| is_physical) else {
            // A warm start does not know the names of the module files that the base contains.
            let is_base_module = mount.role == MountRole::Memory && is_numbered_module(path);
            return if is_base_module {
                Baseline::Excluded
            } else {
                Baseline::Absent
            };
        };
        if file.kind == FileKind::Directory
            && let Some(attributes) = self.attributes.get(path)
        {
            let mode = attributes.mode;
            return Baseline::Directory { mode };
        }
        match file.provider {
            Provider::Launcher(entry) if matches!(entry.delivery, EntryDelivery::Staged(_)) => {
                Baseline::Excluded
            }
            Provider::Launcher(entry) if file.kind != FileKind::Directory => {
                Baseline::Added(&entry.item)
            }
            // The root directory of an overlay has the mode of the upper layer.
            Provider::Host { tree, path } if path.parent().is_some() => Baseline::Mounted {
                kind: file.kind,
                tree,
                path,
            },
            _ => {
                let mut standard = archive::DIRECTORIES.into_iter();
                let standard = standard.find(|(name, _)| path == Path::new(name));
                let is_standard = mount.role == MountRole::Memory;
                let mode = standard.filter(|_| is_standard).map(|(_, mode)| mode);
                Baseline::Directory {
                    mode: mode.unwrap_or(DIRECTORY_MODE),
                }
            }
        }
    }
}
