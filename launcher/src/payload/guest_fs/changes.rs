//! Finding what the program changed in an *output*, a guest path that is copied to the host after
//! the run. This file says where the guest keeps the changes, and what each path held before the
//! program ran.

use std::path::{Path, PathBuf};

use super::entry::{DIRECTORY_MODE, EntryDelivery};
use super::model::{GuestFileOrigin, GuestFs};
use super::mount::{GuestMount, MountMethod, MountRole, PRIVATE_DIRECTORY};
use crate::payload::archive;
use crate::payload::item::PayloadItem;
use crate::payload::modules::is_numbered_module;
use crate::tree::{FileKind, FileTree};

/// The part of an output (a guest path that is copied to the host) that lies within a single mount.
/// The launcher requests each part from the guest separately.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OutputSubtree {
    /// The part's path relative to the output. It is empty for the output itself.
    pub name: PathBuf,
    /// The guest path to search for files that the program may have changed. On an overlayfs, this
    /// is the matching path in the upper layer. Otherwise it is the part's own path.
    pub changes: PathBuf,
    /// The part's guest path in the lower layer of its overlay. It is empty if there is no overlay.
    pub lower: PathBuf,
    /// Whether other file systems, such as shared host directories, are mounted below `changes`.
    /// The search must not descend into them.
    pub has_inner_mounts: bool,
}

/// What the guest had at one path when the program started. It is compared with what the guest
/// sends back, to find out whether the program changed the path.
pub enum PathBaseline<'a> {
    /// The path is never copied to the host, for example because it is in a directory that `-share`
    /// mounts, or is one of the launcher's internal files.
    Excluded,
    /// The path did not exist.
    Absent,
    /// The mounted host directory has no file of this name now. Either it never had one, or the
    /// file was removed on the host during the run.
    NotOnHost,
    /// The path is in a writable `-share` mount, so the guest's file is really the host file at
    /// this host path. That file's change time tells whether the program changed it.
    Shared(PathBuf),
    /// A directory whose mode the launcher chose.
    Directory { mode: u32 },
    /// A file or link that the launcher added.
    Added(&'a PayloadItem),
    /// The file, link or directory at `path` in a mounted host `tree`.
    Mounted {
        kind: FileKind,
        tree: &'a FileTree,
        path: PathBuf,
    },
}

impl GuestFs {
    /// Splits the output at `path` into one part for `path` itself, and one for each mount below it
    /// whose writes stay in the guest. `path` must contain no symbolic links.
    pub fn output_parts(&self, path: &Path) -> Vec<OutputSubtree> {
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
            let in_mount = top.strip_prefix(&mount.point).unwrap_or(top);
            let in_layer = |layer: &str| match mount.method {
                MountMethod::Overlay(export) => {
                    Some(export.layer(layer).iter().chain(in_mount).collect())
                }
                _ => None,
            };
            let upper: Option<PathBuf> = in_layer("upper");
            OutputSubtree {
                name: top.strip_prefix(path).unwrap_or(top).into(),
                has_inner_mounts: upper.is_none()
                    && self.mounts.iter().any(|inner| is_below(inner, top)),
                changes: upper.unwrap_or(top.into()),
                lower: in_layer("lower").unwrap_or_default(),
            }
        };
        tops.map(part).collect()
    }

    /// Returns what the guest had at `path` when the program started. `path` is at or below
    /// `output`, a guest path without symbolic links that is being copied to the host.
    pub fn baseline(&self, output: &Path, path: &Path) -> PathBaseline<'_> {
        let mount = self.mount_at(path);
        if mount.role == MountRole::WritableShare
            && output.starts_with(&mount.point)
            && let Some(tree) = &mount.source
        {
            return PathBaseline::Shared(tree.on_host(&mount.path_in_source(path)));
        }
        let is_kernels = mount.role == MountRole::Kernel && !output.starts_with(&mount.point);
        if !mount.role.accepts_entries() || is_kernels || path.starts_with(PRIVATE_DIRECTORY) {
            return PathBaseline::Excluded;
        }
        // Check whether a parent of `path` was a symbolic link or a regular file before the run. If
        // so, the program has replaced that parent with a directory, and everything below the new
        // directory counts as new.
        let is_physical = self.resolve_parent(path).is_ok_and(|same| same == path);
        let Some(file) = self.lookup(path).filter(|_| is_physical) else {
            // The guest boots with some kernel module files, which must not be mistaken for files
            // that the program created. This model of the guest's file system does not list them,
            // since their names are unknown when a snapshot is restored. So recognise them by the
            // pattern of their names.
            let is_base_module = mount.role == MountRole::Memory && is_numbered_module(path);
            return if is_base_module {
                PathBaseline::Excluded
            } else if is_physical && matches!(mount.method, MountMethod::Overlay(_)) {
                PathBaseline::NotOnHost
            } else {
                PathBaseline::Absent
            };
        };
        if file.kind == FileKind::Directory
            && let Some(attributes) = self.attributes.get(path)
        {
            let mode = attributes.mode;
            return PathBaseline::Directory { mode };
        }
        match file.provider {
            GuestFileOrigin::Launcher(entry)
                if matches!(entry.delivery, EntryDelivery::Staged(_)) =>
            {
                PathBaseline::Excluded
            }
            GuestFileOrigin::Launcher(entry) if file.kind != FileKind::Directory => {
                PathBaseline::Added(&entry.item)
            }
            // The guard skips the top directory of a mount, because that directory must not be
            // compared with the host's directory. In an overlayfs, its mode comes from the upper
            // layer.
            GuestFileOrigin::Host { tree, path } if path.parent().is_some() => {
                PathBaseline::Mounted {
                    kind: file.kind,
                    tree,
                    path,
                }
            }
            _ => {
                let mut standard = archive::DIRECTORIES.into_iter();
                let standard = standard.find(|(name, _)| path == Path::new(name));
                let is_standard = mount.role == MountRole::Memory;
                let mode = standard.filter(|_| is_standard).map(|(_, mode)| mode);
                PathBaseline::Directory {
                    mode: mode.unwrap_or(DIRECTORY_MODE),
                }
            }
        }
    }
}
