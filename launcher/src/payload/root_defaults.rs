//! The environment variables and `/etc` files that the launcher adds when `-root` or `-hostRoot`
//! replaces the guest's root file system.

use std::ffi::OsString;

use super::boot_payload::{GROUP, HOSTS, PASSWD};
use super::guest_fs::GuestFs;
use super::item::PayloadItem;
use crate::host::path_with_sbin;
use crate::settings::FileSpec;
use crate::sources::RootFs;

/// Returns the environment variables that the program gets because of `-root` or `-hostRoot`: those
/// that a container image defines, and `PATH`.
pub fn variables(spec: &FileSpec, root: Option<&RootFs>) -> Vec<(OsString, OsString)> {
    let mut variables: Vec<(OsString, OsString)> = Vec::new();
    let mut search_path = spec.host_root.then(path_with_sbin);
    if let Some(root) = root {
        let own = root.variables.iter();
        variables.extend(own.map(|(name, value)| (name.into(), value.into())));
        search_path = Some(root.search_path().into());
    }
    if let Some(directories) = search_path {
        let uses_data = spec.added.iter().any(|file| file.guest.is_none());
        let mut path = OsString::from(if uses_data { "/data:" } else { "" });
        path.push(directories);
        variables.push(("PATH".into(), path));
    }
    variables
}

/// Adds default versions of `/etc/hosts`, `/etc/passwd` and `/etc/group` where the `-root` file
/// system lacks the file or has an empty one. Container images often leave these files to the
/// container runtime.
pub fn add_missing_files(fs: &mut GuestFs) {
    let root = fs.root().filter(|root| root.is_foreign_root());
    let Some(tree) = root.and_then(|root| root.source.clone()) else {
        return;
    };
    for (path, content) in [
        ("/etc/hosts", HOSTS),
        ("/etc/passwd", PASSWD),
        ("/etc/group", GROUP),
    ] {
        let metadata = tree.file(path).and_then(|file| file.metadata().ok());
        if metadata.is_none_or(|metadata| metadata.len() == 0) {
            fs.add_default(PayloadItem::file(path, 0o644, content));
        }
    }
}
