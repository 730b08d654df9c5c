//! Turning the model of the guest's file system into the files and mount instructions with which
//! the guest's init builds that file system.

use std::path::{Path, PathBuf};

use sysinit::wire;

use super::entry::EntryDelivery;
use super::model::GuestFs;
use super::mount::{
    ExportId, GuestMount, KERNEL_DIRECTORIES, MEMORY_DIRECTORIES, MountMethod, MountRole,
    PRIVATE_DIRECTORY,
};
use crate::payload::archive;
use crate::payload::item::PayloadItem;
use crate::payload::mounts::{self, NinePUsage, OverlayLayers};
use crate::tree::FileKind;

/// The guest directory in which the file system from `-root` or `-hostRoot` is assembled, before
/// the init makes it the root.
const NEW_ROOT: &str = "/.sysinit/host";
/// The guest mount point of the temporary host directory from which large programs and libraries
/// are read over 9p.
const STAGING_MOUNT_POINT: &str = "/.sysinit/staged";
/// The minimum size of a file that the guest reads over 9p instead of receiving a copy. From this
/// size on, fetching only the pages that are used is faster than copying the whole file.
const MIN_STAGED_BYTES: u64 = 4 << 20;

/// The files and mount instructions that build the guest's file system, in three groups that the
/// init executes in order.
pub struct FileSystemSetupItems {
    /// The files, links and directories that no later mount hides. These can be put into an
    /// initramfs.
    pub initramfs_entries: Vec<PayloadItem>,
    /// The mounts through which the guest cannot write to the host, followed by all remaining
    /// files, links and directories.
    pub before_shares: Vec<PayloadItem>,
    /// The mounts that `-share` asks for. They come last, so that none of the launcher's files can
    /// be written into a shared host directory.
    pub shares: Vec<PayloadItem>,
}

impl GuestFs {
    /// Arranges for the guest to read large programs and libraries over 9p, so that they need not
    /// be copied into the guest.
    ///
    /// `stage` must put the given host file into a temporary directory, and return the file's name
    /// there. The caller exports that directory as one more 9p device, after those of the mounts.
    /// If `stage` returns `None`, the file is copied into the guest as usual.
    pub fn stage_large_files(&mut self, mut stage: impl FnMut(&Path) -> Option<String>) {
        for entry in self.entries.values_mut() {
            if entry.delivery == EntryDelivery::Stageable
                && entry.item.size() >= MIN_STAGED_BYTES
                && let Some(name) = entry.item.host_file().and_then(&mut stage)
            {
                entry.delivery = EntryDelivery::Staged(Path::new(STAGING_MOUNT_POINT).join(name));
            }
        }
    }

    /// Returns the items that build this file system in the guest.
    pub fn setup(&self) -> FileSystemSetupItems {
        let mut setup = FileSystemSetupItems {
            initramfs_entries: Vec::new(),
            before_shares: Vec::new(),
            shares: Vec::new(),
        };
        if let Some(root) = self.root() {
            setup.before_shares.extend(self.root_items(root));
        }
        setup.before_shares.extend(self.modules_source.clone());
        for mount in &self.mounts {
            match mount.role {
                MountRole::Memory | MountRole::Kernel | MountRole::Root => {}
                MountRole::Overlay | MountRole::Modules => {
                    setup.before_shares.extend(mount_items(mount));
                }
                MountRole::ReadOnlyShare | MountRole::WritableShare => {
                    setup.shares.extend(mount_items(mount));
                }
            }
        }
        self.add_entry_items(&mut setup);
        for (path, attributes) in &self.attributes {
            let item =
                PayloadItem::attributes(path, attributes.user, attributes.group, attributes.mode);
            setup.before_shares.push(item);
        }
        setup
    }

    fn add_entry_items(&self, setup: &mut FileSystemSetupItems) {
        let mut binds: Vec<PayloadItem> = Vec::new();
        for (path, entry) in &self.entries {
            let item = match &entry.delivery {
                EntryDelivery::Preexisting | EntryDelivery::Implied => continue,
                EntryDelivery::Staged(source) => {
                    binds.push(PayloadItem::bind(source, path));
                    PayloadItem::file(path, 0o755, &[])
                }
                _ => entry.item.clone(),
            };
            if self.is_in_initial_file_system(path) && archive::can_hold(&item) {
                setup.initramfs_entries.push(item);
            } else {
                setup.before_shares.push(item);
            }
        }
        if !binds.is_empty() {
            let tag = ExportId::Job(self.exported_mounts().count()).tag();
            let staging = mounts::nine_p(&tag, STAGING_MOUNT_POINT.as_ref(), NinePUsage::Immutable);
            setup.before_shares.push(staging);
            setup.before_shares.extend(binds);
        }
    }

    /// Whether `path` is in the in-memory file system that the guest boots with, and no later mount
    /// hides it.
    fn is_in_initial_file_system(&self, path: &Path) -> bool {
        let mount = self.real_mount_at(path);
        mount.role == MountRole::Memory && mount.method == MountMethod::Existing
    }

    /// Like [`Self::mount_at`], but for a copied directory it returns the enclosing mount.
    pub(super) fn real_mount_at(&self, path: &Path) -> &GuestMount {
        let mut mounts = self.mounts.iter();
        let topmost = mounts
            .rfind(|mount| mount.method != MountMethod::Copy && path.starts_with(&mount.point));
        topmost.unwrap_or(&self.mounts[0])
    }

    /// Returns the items that assemble `root`, move the guest's own directories into it, and make
    /// it the guest's root.
    fn root_items(&self, root: &GuestMount) -> Vec<PayloadItem> {
        let export = ExportId::Job(0);
        let lower = export.layer("lower");
        let mut items = Vec::new();
        if root.is_read_only_root() {
            items.push(mounts::nine_p(&export.tag(), &lower, NinePUsage::Immutable));
            items.push(PayloadItem::frame(wire::Mount {
                optional: false,
                flags: 0,
                source: "rootfs".into(),
                target: NEW_ROOT.into(),
                file_system: "tmpfs".into(),
                options: format!("mode=755,{}", mounts::ROOT_TMPFS_LIMITS)
                    .as_str()
                    .into(),
            }));
            items.extend(self.skeleton(root, &lower, NEW_ROOT.as_ref()));
        } else {
            items.extend(overlay_items(export, NEW_ROOT.as_ref()));
        }

        for directory in KERNEL_DIRECTORIES.iter().chain(&MEMORY_DIRECTORIES) {
            let target = in_new_root(directory.as_ref());
            // If the new root has a link or file at this mount point, delete it first. `mount`
            // would follow a link, and an absolute link would lead out of the new root.
            let in_root = root.source.as_ref();
            let kind = in_root.and_then(|tree| self.host.kind(tree, directory.as_ref()));
            if kind.is_some_and(|kind| kind != FileKind::Directory) {
                items.push(PayloadItem::unlink(&target));
            }
            // Bind `/.sysinit` without `MS_REC`. The new root is mounted below that directory, so a
            // recursive bind would include the new root itself.
            let is_private = *directory == PRIVATE_DIRECTORY;
            let flags = if is_private { 0 } else { libc::MS_REC };
            items.push(PayloadItem::bind_with(directory, target, flags));
        }
        for mount in &self.mounts {
            if let (MountRole::Memory, MountMethod::Bind(source)) = (mount.role, &mount.method) {
                items.push(PayloadItem::bind(source, in_new_root(&mount.point)));
            }
        }
        if root.is_read_only_root() || self.has_output_in_root {
            items.push(PayloadItem::bind(&lower, in_new_root(&lower)));
        }
        let init = Path::new("/init");
        if self.kind(init) != Some(FileKind::Directory) {
            items.push(PayloadItem::file(in_new_root(init), 0o755, &[]));
            items.push(PayloadItem::bind(init, in_new_root(init)));
        }
        items.push(PayloadItem::frame(wire::Root {
            path: NEW_ROOT.into(),
        }));
        items
    }
}

fn in_new_root(path: &Path) -> PathBuf {
    Path::new(NEW_ROOT).join(path.strip_prefix("/").unwrap_or(path))
}

/// Returns the instructions with which the guest's init mounts one host directory. `mount` must not
/// be the root file system, which is set up separately.
fn mount_items(mount: &GuestMount) -> Vec<PayloadItem> {
    let point = &mount.point;
    match &mount.method {
        MountMethod::NineP(export) => {
            let usage = match mount.role {
                MountRole::WritableShare => NinePUsage::Writable,
                MountRole::ReadOnlyShare => NinePUsage::ReadOnly,
                _ => NinePUsage::Immutable,
            };
            vec![mounts::nine_p(&export.tag(), point, usage)]
        }
        MountMethod::Overlay(export) => overlay_items(*export, point),
        MountMethod::Bind(source) => vec![PayloadItem::bind(source, point)],
        MountMethod::Copy if mount.role == MountRole::ReadOnlyShare => {
            vec![PayloadItem::bind_with(point, point, libc::MS_RDONLY)]
        }
        MountMethod::Copy | MountMethod::Existing | MountMethod::Skeleton(_) => Vec::new(),
    }
}

fn overlay_items(export: ExportId, target: &Path) -> Vec<PayloadItem> {
    let layers = OverlayLayers {
        lower: export.layer("lower"),
        upper: export.layer("upper"),
        work: export.layer("work"),
    };
    let mut items = vec![mounts::nine_p(
        &export.tag(),
        &layers.lower,
        NinePUsage::Immutable,
    )];
    items.extend(layers.mount(target));
    items
}
