//! Making git in the guest accept the repositories that git accepts on the host.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::guest_fs::{GuestFs, GuestMount};
use crate::host::UidGid;
use crate::inspect::TrustedGitRepositories;

/// The environment variables and configuration that keep git in the guest from refusing a mounted
/// repository because another user owns it.
#[derive(Default)]
pub struct GitSettings {
    pub variables: Vec<(OsString, OsString)>,
    /// The content of `~/.gitconfig`, if one is needed.
    pub config: Option<Vec<u8>>,
}

/// Returns the git settings that make the host's repositories usable in a guest whose file system
/// is `fs`.
///
/// `is_other_user` says that the program runs neither as root nor as the owner of the host's files.
pub fn git_settings(fs: &GuestFs, working_dir: &Path, is_other_user: bool) -> GitSettings {
    let mut settings = GitSettings::default();
    if fs.exported_mounts().all(GuestMount::is_foreign_root) {
        return settings;
    }
    let TrustedGitRepositories { owner, mut safe } = TrustedGitRepositories::of_host();
    // When git runs as root, it also accepts the repositories of the user in `SUDO_UID`.
    if let Some(owner) = owner {
        let variable = ("SUDO_UID".into(), owner.to_string().into());
        settings.variables.push(variable);
    }
    if is_other_user {
        safe.extend(own_repositories(fs, working_dir));
    }
    if !safe.is_empty() {
        settings.config = Some(config(&safe, fs));
    }
    settings
}

/// Returns the git repositories that belong to the user who runs the launcher, and that either are
/// mounted in the guest or contain the working directory.
fn own_repositories(fs: &GuestFs, working_dir: &Path) -> Vec<PathBuf> {
    let is_own = |path: &Path| {
        path.metadata()
            .is_ok_and(|metadata| metadata.uid() == UidGid::of_this_process().user)
    };
    let mounted = fs.exported_mounts().filter_map(GuestMount::host_directory);
    mounted
        .chain(working_dir.ancestors())
        .filter(|directory| is_own(directory) && is_own(&directory.join(".git")))
        .map(PathBuf::from)
        .collect()
}

/// Returns a git configuration that lists each `safe` repository under all of its guest paths.
fn config(safe: &[PathBuf], fs: &GuestFs) -> Vec<u8> {
    let mut text = b"[safe]\n".to_vec();
    for repository in safe {
        let other_paths = fs.exported_mounts().filter_map(|mount| {
            let host = mount.host_directory().filter(|host| *host != mount.point)?;
            let relative = repository.strip_prefix(host).ok()?;
            Some(mount.point.iter().chain(relative).collect::<PathBuf>())
        });
        for path in other_paths.chain([repository.clone()]) {
            text.extend(b"\tdirectory = \"");
            for &byte in path.as_os_str().as_bytes() {
                match byte {
                    b'"' | b'\\' => text.extend([b'\\', byte]),
                    b'\n' => text.extend(b"\\n"),
                    _ => text.push(byte),
                }
            }
            text.extend(b"\"\n");
        }
    }
    text
}
