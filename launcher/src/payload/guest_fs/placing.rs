//! Adding the launcher's own files, links and directories to the model of the guest's file system.
//!
//! A *physical* path is a guest path without symbolic links. A *share* is a host directory that
//! `-share` mounts. Each `setting` parameter is the option that asked for the file, as shown in
//! error messages.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::conflict::PathConflict;
use super::entry::{DIRECTORY_MODE, EntryDelivery, GuestFsEntry};
use super::model::{GuestFileOrigin, GuestFs, OwnerAndMode, PathRequirement};
use super::mount::{GUEST_SYSTEM, GuestMount, MountRole, PRIVATE_DIRECTORY};
use crate::error::Result;
use crate::payload::item::PayloadItem;
use crate::tree::{FileKind, FileTree};

impl GuestFs {
    /// Adds a file or a link to the guest, and returns its path with the links in its parent
    /// directories resolved. `setting` is the option to name in error messages.
    ///
    /// The item replaces an existing file or link. It is a conflict if the path is a directory, is
    /// inside a `-share` mount, or holds a file that the user put there with `-addFile`.
    pub fn add(&mut self, item: PayloadItem, setting: &str) -> Result<PathBuf, PathConflict> {
        let path = self.location_for(&item)?;
        if self.delivery_at(&path) == Some(&EntryDelivery::UserChosen) {
            return Err(self.conflict_at(&path, "is needed for two different files"));
        }
        self.insert(&path, item, EntryDelivery::Sent, &setting.into());
        Ok(path)
    }

    /// Adds a file, link or device node at a path that the user chose. Only another call of this
    /// method can replace it.
    pub fn add_user_chosen(
        &mut self,
        item: PayloadItem,
        setting: &str,
    ) -> Result<(), PathConflict> {
        let path = self.location_for(&item)?;
        self.check_not_reserved(&path)?;
        self.insert(&path, item, EntryDelivery::UserChosen, &setting.into());
        Ok(())
    }

    /// Makes sure that the user's chosen `path` resolves to a directory. A new directory gets
    /// `mode`, and an existing one keeps its own.
    pub fn add_user_chosen_directory(
        &mut self,
        path: &Path,
        mode: u32,
        setting: &str,
    ) -> Result<(), PathConflict> {
        let is_new = self.kind(path).is_none();
        let path = self.add_directory(path, setting)?;
        if is_new {
            self.check_not_reserved(&path)?;
            if mode != DIRECTORY_MODE {
                self.set_attributes(&path, 0, 0, mode);
            }
        }
        Ok(())
    }

    /// Like [`Self::add`], for a file that the guest only reads or executes, such as a library. If
    /// the file is large, [`Self::stage_large_files`] may have the guest read it over 9p.
    pub fn add_stageable(&mut self, item: PayloadItem, setting: &str) -> Result<(), PathConflict> {
        let path = self.add(item, setting)?;
        if let Some(entry) = self.entries.get_mut(&path) {
            entry.delivery = EntryDelivery::Stageable;
        }
        Ok(())
    }

    /// Adds a file or link that the launcher generates as a convenience, such as `/etc/passwd`.
    ///
    /// The user's mounts take precedence. The item is silently left out if its path is inside a
    /// `-share` mount, if a mounted directory such as the working directory already has that file,
    /// or if the path cannot be created.
    pub fn add_default(&mut self, item: PayloadItem) {
        let is_users = item.path().is_some_and(|path| {
            self.resolve_parent(path).is_ok_and(|path| {
                self.mount_at(&path).role == MountRole::Overlay && self.host_path(&path).is_some()
            })
        });
        if !is_users {
            let _ = self.add(item, GUEST_SYSTEM);
        }
    }

    /// Makes `path` resolve to the same file as `target`, with as few changes as possible.
    pub fn add_link(
        &mut self,
        path: &Path,
        target: &Path,
        setting: &str,
    ) -> Result<(), PathConflict> {
        let location = self.resolve_parent(path)?;
        // Send the link even if the guest boots with it, because an init from `-init` may have
        // mounted something over the original link.
        let is_base_file = self.delivery_at(&location) == Some(&EntryDelivery::Preexisting);
        if is_base_file || !self.add_missing_link(path, target, setting) {
            self.add(PayloadItem::link(location, target), setting)?;
        }
        Ok(())
    }

    /// Makes `path` resolve to the same file as `target`, if `path` is missing or a dangling link.
    /// Nothing is replaced. Returns whether both paths now resolve to the same file.
    pub fn add_missing_link(&mut self, path: &Path, target: &Path, setting: &str) -> bool {
        let (Ok(end), Ok(wanted)) = (self.resolve(path), self.resolve(target)) else {
            return false;
        };
        end == wanted
            || (self.lookup(&end).is_none()
                && self.add(PayloadItem::link(end, target), setting).is_ok())
    }

    /// Creates the guest directory `path` unless it exists, and returns its path with symbolic
    /// links resolved.
    pub fn add_directory(&mut self, path: &Path, setting: &str) -> Result<PathBuf, PathConflict> {
        let path = self.resolve_directory(path)?;
        let accepted = self.check_accepts_entries(&path);
        let is_to_send = match self.lookup(&path).map(|file| file.provider) {
            None => accepted.map(|()| true)?,
            // Send the directory even if the guest boots with it, because an init from `-init` may
            // have mounted something over the original directory.
            Some(GuestFileOrigin::Launcher(entry)) => {
                accepted.is_ok() && entry.delivery != EntryDelivery::Copied
            }
            Some(GuestFileOrigin::Host { .. } | GuestFileOrigin::System) => false,
        };
        if is_to_send {
            let directory = PayloadItem::Directory(path.clone());
            self.insert(&path, directory, EntryDelivery::Sent, &setting.into());
        }
        Ok(path)
    }

    /// Whether the guest has nothing at `path`, and the launcher may create a file there.
    pub fn is_vacant(&self, path: &Path) -> bool {
        self.resolve_parent(path).is_ok_and(|path| {
            let role = self.mount_at(&path).role;
            self.lookup(&path).is_none() && matches!(role, MountRole::Memory | MountRole::Root)
        })
    }

    /// Records that `path` will be copied back to the host. If `path` is in a read-only root file
    /// system, this makes it writable by hiding whatever that root has there. `path` must have no
    /// symbolic links.
    pub fn prepare_for_output(&mut self, path: &Path) {
        self.has_output_in_root |= self.mount_at(path).role == MountRole::Root;
        if self.mount_at(path).is_read_only_root() && path.parent().is_some() {
            self.hidden.push(path.into());
            // Hiding `path` also hides the parent directories of any mount points and added files
            // below it. Record that the init must create those parents.
            let points = self.mounts.iter().map(|mount| &mount.point);
            let below = points.chain(self.entries.keys());
            let below: Vec<PathBuf> = below
                .filter(|inner| inner.starts_with(path))
                .cloned()
                .collect();
            for inner in below {
                self.imply_parents(&inner, &GUEST_SYSTEM.into());
            }
        }
    }

    /// Sets the owner and the mode of the guest file at `path`, which must have no symbolic links.
    /// Does nothing if the file is read-only or is inside a `-share` mount.
    pub fn set_attributes(&mut self, path: &Path, user: u32, group: u32, mode: u32) {
        let mount = self.mount_at(path);
        let can_change = match self.lookup(path).map(|file| file.provider) {
            Some(GuestFileOrigin::Launcher(_)) => true,
            Some(GuestFileOrigin::Host { .. }) => !mount.is_read_only_root(),
            Some(GuestFileOrigin::System) | None => false,
        };
        if can_change && mount.role.accepts_entries() {
            self.attributes
                .insert(path.into(), OwnerAndMode { user, group, mode });
        }
    }

    /// Returns each guest path whose mode the launcher sets, with that mode.
    pub fn assigned_modes(&self) -> HashMap<PathBuf, u32> {
        let all = self.attributes.iter();
        all.map(|(path, attributes)| (path.clone(), attributes.mode))
            .collect()
    }

    /// If the guest file at `path` comes from a mounted host directory, returns that directory's
    /// tree and the file's path within it. `path` must have no symbolic links.
    pub fn mounted_file(&self, path: &Path) -> Option<(&FileTree, PathBuf)> {
        match self.lookup(path)?.provider {
            GuestFileOrigin::Host { tree, path } => Some((tree, path)),
            GuestFileOrigin::Launcher(_) | GuestFileOrigin::System => None,
        }
    }

    /// Returns each file, link and directory that the launcher sends along with the program. Each
    /// comes with a boolean, which is true if the item is part of a host directory that is copied
    /// because it cannot be mounted.
    pub fn added_items(&self) -> impl Iterator<Item = (&PayloadItem, bool)> {
        self.entries
            .values()
            .filter_map(|entry| match entry.delivery {
                EntryDelivery::Sent | EntryDelivery::Stageable | EntryDelivery::UserChosen => {
                    Some((&entry.item, false))
                }
                EntryDelivery::Copied => Some((&entry.item, true)),
                _ => None,
            })
    }

    /// Records that the option `setting` works only if the guest path `guest` resolves to the host
    /// path `host`. [`Self::check_requirements`] verifies that later.
    pub fn require(&mut self, setting: &str, guest: &Path, host: &Path) {
        self.requirements.push(PathRequirement {
            setting: setting.into(),
            guest: guest.into(),
            host: host.into(),
        });
    }

    /// Fails if a later mount or entry has hidden a file or directory that a setting needs.
    pub fn check_requirements(&self) -> Result<()> {
        for PathRequirement {
            setting,
            guest,
            host,
        } in &self.requirements
        {
            let path = self
                .resolve(guest)
                .map_err(|conflict| conflict.refusing(setting))?;
            if self.host_path(&path).as_ref() != Some(host) {
                let problem = format!("would not be the host's {}", host.display());
                return Err(self.conflict_at(&path, &problem).refusing(setting));
            }
        }
        Ok(())
    }

    /// Returns the conflict to report when the guest needs `path` but a mount hides it.
    pub fn hidden(&self, path: &Path) -> PathConflict {
        match self.resolve(path) {
            Ok(resolved) => covered_by(self.mount_at(&resolved), path),
            Err(conflict) => conflict,
        }
    }

    /// Returns the guest path for a file or link, with the links in its parent directories
    /// resolved. Fails if the item cannot go there.
    fn location_for(&self, item: &PayloadItem) -> Result<PathBuf, PathConflict> {
        let path = self.resolve_parent(item.path().unwrap_or("/".as_ref()))?;
        self.check_accepts_entries(&path)?;
        if self.lookup(&path).map(|file| file.kind) == Some(FileKind::Directory) {
            return Err(self.conflict_at(&path, "is a directory"));
        }
        if path == Path::new("/init") && self.root().is_some() {
            return Err(self.conflict_at(&path, "is the guest's init"));
        }
        Ok(path)
    }

    fn delivery_at(&self, path: &Path) -> Option<&EntryDelivery> {
        Some(&self.entries.get(path)?.delivery)
    }

    /// Fails if `path`, a guest path without symbolic links, is reserved for the guest's kernel,
    /// its init or the launcher.
    fn check_not_reserved(&self, path: &Path) -> Result<(), PathConflict> {
        let is_running_init = path == Path::new("/init")
            && self.delivery_at(path) == Some(&EntryDelivery::Preexisting);
        let reserved = ["/main", "/proc", "/sys", PRIVATE_DIRECTORY];
        let is_reserved = reserved.iter().any(|top| path.starts_with(top));
        // Allow the directories `/proc` and `/sys` themselves, since a root file system that the
        // user copies in has them as empty mount points.
        let is_mount_point = path == Path::new("/proc") || path == Path::new("/sys");
        if is_running_init || (is_reserved && !is_mount_point) {
            let cause = format!("the guest needs its own {}", path.display());
            return Err(PathConflict::new(GUEST_SYSTEM, cause));
        }
        Ok(())
    }

    fn check_accepts_entries(&self, path: &Path) -> Result<(), PathConflict> {
        let mount = self.mount_at(path);
        if mount.role.accepts_entries() {
            return Ok(());
        }
        Err(covered_by(mount, path))
    }

    /// Stores `item` at `path`, a guest path without symbolic links, and records the missing parent
    /// directories, which the init will create.
    pub(super) fn insert(
        &mut self,
        path: &Path,
        item: PayloadItem,
        delivery: EntryDelivery,
        setting: &Rc<str>,
    ) {
        self.imply_parents(path, setting);
        let entry = GuestFsEntry {
            item: item.moved_to(path),
            delivery,
            setting: setting.clone(),
        };
        self.entries.insert(path.into(), entry);
    }

    /// Adds the missing parent directories of `path` to the model. They are not sent to the guest,
    /// since the init creates parents by itself.
    pub(super) fn imply_parents(&mut self, path: &Path, setting: &Rc<str>) {
        for parent in path.ancestors().skip(1) {
            if self.lookup(parent).is_some() {
                break;
            }
            let entry = GuestFsEntry {
                item: PayloadItem::Directory(parent.into()),
                delivery: EntryDelivery::Implied,
                setting: setting.clone(),
            };
            self.entries.insert(parent.into(), entry);
        }
    }
}

fn covered_by(mount: &GuestMount, path: &Path) -> PathConflict {
    let cause = format!(
        "the guest needs {}, and the mount at {} hides that path",
        path.display(),
        mount.point.display()
    );
    PathConflict::new(&mount.setting, cause)
}
