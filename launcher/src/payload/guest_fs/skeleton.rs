//! Building the guest's root from `-root` or `-hostRoot` when the kernel has no overlayfs, so that
//! the mounted root is read-only.
//!
//! The guest's root is then a tmpfs that imitates the real root. A directory is recreated in the
//! tmpfs only if the launcher must add a mount point or a file to it. Every other name in such a
//! directory is a link or a bind mount that leads into the real, read-only root.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::model::GuestFs;
use super::mount::{GuestMount, MountRole};
use crate::payload::item::PayloadItem;
use crate::tree::FileKind;

impl GuestFs {
    /// Returns the directories, links and bind mounts that make the tmpfs directory `new` look like
    /// the root file system `root`. The real, read-only root is mounted at `lower`.
    pub(super) fn skeleton(&self, root: &GuestMount, lower: &Path, new: &Path) -> Vec<PayloadItem> {
        let Some(tree) = &root.source else {
            return Vec::new();
        };
        let inner_mounts = self
            .mounts
            .iter()
            .filter(|mount| mount.role != MountRole::Root && mount.point.parent().is_some());
        let replaced: HashSet<&Path> = inner_mounts
            .map(|mount| &mount.point)
            .chain(self.entries.keys())
            .chain(&self.hidden)
            .map(PathBuf::as_path)
            .collect();
        let recreated: HashSet<&Path> = replaced.iter().flat_map(|path| path.ancestors()).collect();

        let below = |top: &Path, path: &Path| top.join(path.strip_prefix("/").unwrap_or(path));
        let mut items = Vec::new();
        let mut directories = vec![PathBuf::from("/")];
        while let Some(directory) = directories.pop() {
            items.push(PayloadItem::Directory(below(new, &directory)));
            for name in self.host.names(tree, &directory) {
                let path = directory.join(name);
                if replaced.contains(&*path) {
                    continue;
                }
                let (original, substitute) = (below(lower, &path), below(new, &path));
                match self.host.kind(tree, &path) {
                    Some(FileKind::Directory) if recreated.contains(&*path) => {
                        directories.push(path);
                    }
                    Some(FileKind::Directory) => {
                        items.push(PayloadItem::bind(original, substitute))
                    }
                    Some(FileKind::Link(target)) => {
                        items.push(PayloadItem::link(substitute, target))
                    }
                    Some(FileKind::File | FileKind::Special) => {
                        items.push(PayloadItem::link(substitute, original));
                    }
                    None => {}
                }
            }
        }
        items
    }
}
