//! Having git in the guest accept the repositories that it accepts on the host.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::item::Item;
use super::layout::Layout;
use crate::host::UidGid;
use crate::inspect::GitTrust;

#[derive(Default)]
pub struct Trust {
    pub variables: Vec<(OsString, OsString)>,
    pub config: Option<Item>,
}

/// `home` is the program's. `is_stranger` says that it runs as neither root nor the files' owner.
pub fn trust(layout: &Layout, home: &Path, is_stranger: bool) -> Trust {
    let mut trust = Trust::default();
    if layout
        .mounted
        .iter()
        .all(|directory| directory.is_root() && directory.host != directory.guest)
    {
        return trust;
    }
    let GitTrust { owner, mut safe } = GitTrust::of_host();
    // As under sudo, root then accepts what this user owns.
    if let Some(owner) = owner {
        trust
            .variables
            .push(("SUDO_UID".into(), owner.to_string().into()));
    }
    if is_stranger {
        safe.extend(own_repositories(layout));
    }
    if !safe.is_empty() {
        trust.config = Some(Item::file(
            home.join(".gitconfig"),
            0o644,
            config(&safe, layout),
        ));
    }
    trust
}

/// Those that are a shown directory, or that hold the working directory.
fn own_repositories(layout: &Layout) -> Vec<PathBuf> {
    let is_own = |path: &Path| {
        path.metadata()
            .is_ok_and(|found| found.uid() == UidGid::of_this_process().user)
    };
    let tops = layout
        .mounted
        .iter()
        .map(|directory| &*directory.host)
        .chain(layout.working_dir.ancestors());
    tops.filter(|top| is_own(top) && is_own(&top.join(".git")))
        .map(PathBuf::from)
        .collect()
}

fn config(safe: &[PathBuf], layout: &Layout) -> Vec<u8> {
    let mut text = b"[safe]\n".to_vec();
    for repository in safe {
        let moved = layout
            .mounted
            .iter()
            .filter(|directory| directory.host != directory.guest)
            .filter_map(|directory| {
                Some(
                    directory
                        .guest
                        .iter()
                        .chain(repository.strip_prefix(&directory.host).ok()?)
                        .collect::<PathBuf>(),
                )
            });
        for path in moved.chain([repository.clone()]) {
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
