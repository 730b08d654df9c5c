//! The temporary host directory from which the guest reads its large programs over 9p.

use std::path::Path;

use super::guest_fs::{GuestFs, MountRole};
use crate::host::ScratchDir;

/// Hard-links or copies the large programs and libraries in `fs` into a new temporary host
/// directory. The guest then reads them from there over 9p, instead of receiving copies. Returns
/// the directory, or `None` if none was created.
pub fn stage_large_files(fs: &mut GuestFs) -> Option<ScratchDir> {
    // Do nothing if the temporary directory would be inside a writable `-share` directory. The
    // guest could otherwise modify the user's original program through the hard link.
    let temporary = std::env::temp_dir().canonicalize().unwrap_or_default();
    let is_reachable = fs.exported_mounts().any(|mount| {
        let holds = |path: &Path| {
            mount
                .host_directory()
                .is_some_and(|share| path.starts_with(share))
        };
        mount.role == MountRole::WritableShare && (holds(&temporary) || holds("/tmp".as_ref()))
    });
    if is_reachable {
        return None;
    }

    let mut directory: Option<ScratchDir> = None;
    let mut count: usize = 0;
    fs.stage_large_files(|file| {
        if directory.is_none() {
            directory = ScratchDir::new().ok();
        }
        count += 1;
        let name = count.to_string();
        let staged = directory.as_ref()?.path().join(&name);
        if std::fs::hard_link(file, &staged).is_err() {
            std::fs::copy(file, &staged).ok()?;
        }
        Some(name)
    });
    directory
}
