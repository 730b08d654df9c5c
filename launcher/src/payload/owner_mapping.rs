//! Deciding whether mounted host files should appear in the guest to belong to the user that
//! `-user` names. That is done by running QEMU in a user namespace.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::guest_fs::{GuestFs, GuestMount, MountRole};
use crate::host::{UidGid, UserNamespace};
use crate::inspect::User;
use crate::journal::Journal;
use crate::tree::TreeFormat;

const NOBODY: u32 = 65534;

/// Returns a user namespace for QEMU that maps the host owner of the mounted directories to `user`,
/// so that `user` owns those files in the guest.
///
/// Returns `None` if no namespace is needed, or if the host allows none.
pub fn user_namespace(
    user: &User,
    fs: &GuestFs,
    working_dir: &Path,
    journal: &Journal,
) -> Option<UserNamespace> {
    let launcher = UidGid::of_this_process();
    let find = |role: MountRole| fs.exported_mounts().find(|mount| mount.role == role);
    let writable = find(MountRole::WritableShare);
    let deciding = match writable {
        Some(share) => share.host_directory()?,
        None if fs.provides(working_dir, working_dir) => working_dir,
        None => {
            let mut mounts = fs.exported_mounts();
            mounts
                .find(|mount| mount.role != MountRole::Root)?
                .host_directory()?
        }
    };
    let metadata = deciding.metadata().ok()?;
    let owner = if launcher.user == 0 {
        UidGid {
            user: metadata.uid(),
            group: metadata.gid(),
        }
    } else {
        launcher
    };
    if user.id == 0 || user.id == owner.user {
        return None;
    }

    // Find out whether the mapping would also give `user` the files of the host's root user. That
    // happens if root is the mapped owner. It also happens if `user` is `nobody` and the launcher
    // is unprivileged, since all unmapped owners then appear as `nobody`.
    let gets_roots_files = owner.user == 0 || (launcher.user != 0 && user.id == NOBODY);
    // The namespace changes the owners in the guest's root file system only if that root is a plain
    // host directory. An unpacked archive stores its owners in metadata files, on which a namespace
    // has no effect.
    let plain_root = fs.root().filter(|root| {
        let tree = root.source.as_ref();
        gets_roots_files && tree.is_some_and(|tree| tree.format == TreeFormat::Plain)
    });
    // With the namespace, `user` would own the guest's whole root file system. Accept that only if
    // the user needs the namespace in order to write to a `-share` directory, or to a working
    // directory that is mounted separately from the root.
    let is_worthwhile = |root: &GuestMount| {
        writable.is_some() || (root.is_foreign_root() && find(MountRole::Overlay).is_some())
    };
    if plain_root.is_some_and(|root| !is_worthwhile(root)) {
        return None;
    }

    let in_guest = UidGid {
        user: user.id,
        group: user.group,
    };
    match UserNamespace::new(owner, in_guest) {
        Ok(namespace) => Some(match plain_root.and_then(GuestMount::host_directory) {
            Some(root) if writable.is_none() && !working_dir.starts_with(root) => {
                namespace.keeping_owners_in(root)
            }
            _ => namespace,
        }),
        Err(cause) => {
            let text = format!(
                "the host allows no user namespace ({cause}), so {} has only the permissions of \
                 other users in the mounted directories; -user {} has their owner's",
                user.name, owner.user
            );
            if writable.is_some() && metadata.mode() & 0o002 == 0 {
                journal.notice(text);
            } else {
                journal.detail(text);
            }
            None
        }
    }
}
