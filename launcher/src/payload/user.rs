//! Setting up the guest account for the user that `-user` names: its name, its home directory, and
//! the files that it may write.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use super::boot_payload::{GROUP, PASSWD};
use super::content::FileContent;
use super::guest_fs::{GuestFs, MountRole};
use super::item::PayloadItem;
use super::mount_requests::{SYSTEM_DIRECTORIES, is_one_of};
use crate::inspect::User;

/// The account under which `-user` runs the program, with its home directory in the guest.
pub struct GuestAccount<'a> {
    user: &'a User,
    home: PathBuf,
}

impl<'a> GuestAccount<'a> {
    pub fn new(user: &'a User, fs: &GuestFs) -> Self {
        let home = home(user, fs);
        Self { user, home }
    }

    pub fn home(&self) -> &Path {
        &self.home
    }

    pub fn variables(&self) -> Vec<(OsString, OsString)> {
        let name = OsString::from(&self.user.name);
        vec![
            ("HOME".into(), self.home.clone().into()),
            ("USER".into(), name.clone()),
            ("LOGNAME".into(), name),
        ]
    }

    /// Adds the home directory, and the user's lines in `/etc/passwd` and `/etc/group`.
    pub fn add_files(&self, fs: &mut GuestFs) {
        let User {
            name, id, group, ..
        } = self.user;
        let mut users = format!("{name}:x:{id}:{group}::{}:/bin/sh\n", self.home.display());
        for line in read_table(fs, "/etc/passwd", PASSWD).lines() {
            if !line.starts_with(&format!("{name}:")) {
                users += &format!("{line}\n");
            }
        }
        fs.add_default(PayloadItem::file("/etc/passwd", 0o644, users.into_bytes()));

        let groups = read_table(fs, "/etc/group", GROUP);
        let is_users_group = |line: &str| line.split(':').nth(2) == Some(&group.to_string());
        if !groups.lines().any(is_users_group) {
            let groups = format!("{}\ngroup{group}:x:{group}:\n", groups.trim_end());
            fs.add_default(PayloadItem::file("/etc/group", 0o644, groups.into_bytes()));
        }
        if let Ok(home) = fs.add_directory(&self.home, "-user") {
            self.give(fs, &home, 0o755);
        }
    }

    /// Makes the user the owner of the guest paths that the program must be able to use. Those
    /// paths are the directories that the launcher adds, each copied host file that is not
    /// world-readable or is part of a copied directory, and the top directory of each overlay
    /// mount. `directories` lists further directories in which the program is expected to write.
    pub fn grant_access(&self, fs: &mut GuestFs, directories: &[&Path]) {
        let mut added: Vec<(PathBuf, u32)> = Vec::new();
        let modes = fs.assigned_modes();
        let directory_mode = |path: &Path| modes.get(path).copied().unwrap_or(0o755);
        for (item, is_in_copied_directory) in fs.added_items() {
            match item {
                PayloadItem::File {
                    path,
                    mode,
                    content: FileContent::Host { .. },
                    ..
                } if is_in_copied_directory || mode & 0o004 == 0 => {
                    added.push((path.clone(), *mode));
                }
                PayloadItem::Directory(path) => added.push((path.clone(), directory_mode(path))),
                _ => {}
            }
        }
        // The top directory of an overlayfs mount has the owner of the upper layer, which is root,
        // whoever owns the host directory. So its owner must be changed too.
        let overlays = fs
            .exported_mounts()
            .filter(|mount| mount.role == MountRole::Overlay);
        let mut writable: Vec<PathBuf> = overlays.map(|mount| mount.point.clone()).collect();
        writable.extend(directories.iter().filter_map(|path| fs.resolve(path).ok()));

        for parent in writable.iter().flat_map(|path| path.ancestors().skip(1)) {
            let mounted = fs.mounted_file(parent);
            let mode = mounted.and_then(|(tree, path)| tree.permissions(&path));
            if mode.is_some_and(|mode| mode & 0o001 == 0) {
                fs.set_attributes(parent, 0, 0, 0o755);
            }
        }
        let writable = writable.into_iter().map(|path| (path, 0o755));
        for (path, mode) in added.into_iter().chain(writable) {
            self.give(fs, &path, mode);
        }
    }

    /// Makes the user the owner of `path`, a guest path without symbolic links, and sets its
    /// `mode`. System directories such as `/tmp` are left alone.
    fn give(&self, fs: &mut GuestFs, path: &Path, mode: u32) {
        if !is_one_of(path, &SYSTEM_DIRECTORIES) && path != Path::new("/var/tmp") {
            fs.set_attributes(path, self.user.id, self.user.group, mode);
        }
    }
}

/// Returns the content of `path`, such as `/etc/passwd`, in the file system from `-root` or
/// `-hostRoot`. Returns `default` if neither flag is given, or if the file is missing or empty.
fn read_table(fs: &GuestFs, path: &str, default: &[u8]) -> String {
    let tree = fs.root().and_then(|root| root.source.as_ref());
    let own = tree.and_then(|tree| std::fs::read(tree.file(path)?).ok());
    let own = own.filter(|text| !text.is_empty());
    String::from_utf8_lossy(own.as_deref().unwrap_or(default)).into()
}

/// Returns the home directory for `user`. If the `-root` file system already has a usable home for
/// the user, that is returned. Otherwise the result is a new directory in the guest's in-memory
/// file system.
fn home(user: &User, fs: &GuestFs) -> PathBuf {
    let role_at = |path: &Path| Some(fs.mount_at(&fs.resolve(path).ok()?).role);
    if let Some(home) = &user.home
        && ["/home", "/var/lib"]
            .iter()
            .any(|homes| home.starts_with(homes) && home != Path::new(homes))
        && fs.is_in_foreign_root(home)
        && role_at(home) == Some(MountRole::Root)
        && !fs.root().is_some_and(|root| root.is_read_only_root())
    {
        return home.clone();
    }
    let usual = ["/home", "/run/home"].map(|homes| Path::new(homes).join(&user.name));
    let free = usual
        .into_iter()
        .find(|home| role_at(home) == Some(MountRole::Memory));
    free.unwrap_or_else(|| Path::new("/.sysinit/home").join(&user.name))
}
