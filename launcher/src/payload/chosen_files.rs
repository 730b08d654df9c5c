//! Copying files and directory trees to the guest paths that the user chose with
//! `-addFile HOST:GUEST`.

use std::collections::{HashMap, HashSet};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use super::content::FileContent;
use super::guest_fs::GuestFs;
use super::host_walk::{HostWalk, WalkEntry};
use super::item::PayloadItem;
use super::{archive, boot_payload};
use crate::error::{Error, Result};
use crate::inspect::CheckedAddedFile;
use crate::limits;

/// The permission bits, with the setuid, setgid and sticky bits.
const ALL_MODE_BITS: u32 = 0o7777;

/// Whether the device nodes and named pipes in a host directory are copied into the guest, or cause
/// an error. They are copied only into the initramfs that `-pack` writes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SpecialFilePolicy {
    Copied,
    Refused,
}

/// Adds files from `-addFile HOST:GUEST` to `fs`, the model of the guest's file system. Elements of
/// `copies` without a user-chosen guest path are skipped. A later file replaces an earlier file at
/// the same path.
///
/// If several host paths are hard links to one file, all of their copies read their content from
/// the first such path. Returns the set of those first paths, so that an initramfs can store the
/// copies as hard links too.
pub fn add(
    fs: &mut GuestFs,
    copies: &[CheckedAddedFile],
    special_files: SpecialFilePolicy,
) -> Result<HashSet<PathBuf>> {
    let system_files = boot_payload::system_files();
    let mut hard_linked = HashSet::new();
    for copy in copies.iter().filter(|copy| copy.has_chosen_path) {
        let mut first_names: HashMap<(u64, u64), PathBuf> = HashMap::new();
        let mut walk = HostWalk::new(&copy.host, &copy.guest)?;
        let mut count: usize = 0;
        while let Some(entry) = walk.next_entry()? {
            count += 1;
            if count > limits::FILES || entry.is_too_deep() {
                return Err(too_large(&copy.host));
            }
            let mut item = match entry.item()? {
                Some(item) => item,
                None => special_file(&entry, special_files)?,
            };
            let metadata = &entry.metadata;
            if let PayloadItem::File {
                mode,
                content: FileContent::Host { path, .. },
                ..
            } = &mut item
            {
                *mode = metadata.mode() & ALL_MODE_BITS;
                if metadata.nlink() > 1 && entry.depth > 0 {
                    let first = first_names.entry((metadata.dev(), metadata.ino()));
                    *path = first.or_insert(entry.host.clone()).clone();
                    hard_linked.insert(path.clone());
                }
            }
            let added = match item {
                PayloadItem::Directory(path) if is_standard(&path, &system_files) => {
                    fs.add_directory(&path, &copy.setting).map(drop)
                }
                PayloadItem::Directory(path) => {
                    let mode = metadata.mode() & ALL_MODE_BITS;
                    fs.add_user_chosen_directory(&path, mode, &copy.setting)
                }
                file => fs.add_user_chosen(file, &copy.setting),
            };
            added.map_err(|conflict| conflict.refusing(&copy.setting))?;
        }
    }
    Ok(hard_linked)
}

/// Whether every guest has the directory `path`, which therefore keeps its usual mode.
fn is_standard(path: &Path, system_files: &[PayloadItem]) -> bool {
    let directories = archive::DIRECTORIES.map(|(directory, _)| Path::new(directory));
    let files = system_files.iter().filter_map(PayloadItem::path);
    let mut standard = files.chain(directories).chain([Path::new("/dev")]);
    standard.any(|standard| standard.starts_with(path))
}

fn special_file(entry: &WalkEntry, special_files: SpecialFilePolicy) -> Result<PayloadItem> {
    let refuse = |cause: &'static str| Error::new("add", entry.host.display(), cause);
    if entry.metadata.file_type().is_socket() {
        return Err(refuse("it is a socket").with_remedy("name a directory without sockets"));
    }
    if special_files == SpecialFilePolicy::Refused {
        let error = refuse("it is a device node or a named pipe, which only -pack copies");
        return Err(error.with_remedy("create it in the guest, for example with -before"));
    }
    Ok(PayloadItem::Special {
        path: entry.guest.clone(),
        mode: entry.metadata.mode(),
        device: entry.metadata.rdev(),
    })
}

fn too_large(tree: &Path) -> Error {
    let (files, depth) = (limits::FILES, limits::DEPTH);
    let cause = format!("it has more than {files} files or {depth} levels");
    Error::new("add", tree.display(), cause).with_remedy("mount it with -share")
}
