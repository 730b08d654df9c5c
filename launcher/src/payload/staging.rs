//! The temporary host directory from which the guest reads its large programs over 9p.

use std::path::Path;

use super::guest_fs::{GuestFs, MountRole};
use crate::host::ScratchDir;

/// Links or copies the large programs and libraries of `fs` into a new directory, and has the guest
/// read them from there. Returns the directory, if any file is in it.
pub fn stage_large_files(fs: &mut GuestFs) -> Option<ScratchDir> {
    // A hard link in a writable share would let the guest change the user's program.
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
