//! The metadata files for QEMU's 9p security model `mapped-file`. In that model, QEMU reads each
//! file's owner, mode and type from a separate metadata file, rather than from the host's inode.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::{fs, io};

use crate::host::owner_fs;

/// The name of a hidden subdirectory that QEMU looks for in every directory. It holds one metadata
/// file for each file of the enclosing directory.
const DIRECTORY: &str = ".virtfs_metadata";
/// The metadata file of the tree's root directory.
const ROOT_METADATA_FILE: &str = ".virtfs_metadata_root";

/// Whether QEMU reserves this file name for its metadata, and hides it from the guest.
pub fn is_reserved(name: &OsStr) -> bool {
    name == DIRECTORY || name == ROOT_METADATA_FILE
}

/// The owner, mode and device number that the guest sees for a file in an unpacked tree.
#[derive(Clone, Copy)]
pub struct VirtfsMetadata {
    pub user: u32,
    pub group: u32,
    /// The file type and the permission bits, as in `st_mode`.
    pub mode: u32,
    pub device: u64,
}

impl VirtfsMetadata {
    /// The metadata for a directory that has no member of its own in the archive, and is created
    /// only as the parent of other members.
    pub const DIRECTORY: Self = Self {
        user: 0,
        group: 0,
        mode: libc::S_IFDIR | 0o755,
        device: 0,
    };

    /// Writes this metadata for the host path `file`, in the tree whose root directory is `root`.
    pub fn write(self, file: &Path, root: &Path) -> io::Result<()> {
        let Self {
            user,
            group,
            mode,
            device,
        } = self;
        let text = format!(
            "virtfs.uid={user}\nvirtfs.gid={group}\nvirtfs.mode={mode}\nvirtfs.rdev={device}\n"
        );
        if file == root {
            return owner_fs::write(&root.join(ROOT_METADATA_FILE), text);
        }
        owner_fs::write(&metadata_path(file), &text).or_else(|_| {
            owner_fs::create_dir_all(&file.with_file_name(DIRECTORY))?;
            owner_fs::write(&metadata_path(file), &text)
        })
    }

    /// Reads the metadata of the host path `file`. Returns `None` if it is missing or malformed.
    pub fn read(file: &Path) -> Option<Self> {
        let text = fs::read_to_string(metadata_path(file)).ok()?;
        let number = |name: &str| -> Option<u64> {
            text.lines()
                .find_map(|line| line.strip_prefix(name)?.parse().ok())
        };
        Some(Self {
            user: number("virtfs.uid=")? as u32,
            group: number("virtfs.gid=")? as u32,
            mode: number("virtfs.mode=")? as u32,
            device: number("virtfs.rdev=")?,
        })
    }

    /// Removes the metadata file of the host path `file`.
    pub fn remove(file: &Path) {
        let _ = fs::remove_file(metadata_path(file));
    }
}

/// Returns the path of the metadata file that describes `file`.
fn metadata_path(file: &Path) -> PathBuf {
    file.with_file_name(DIRECTORY)
        .join(file.file_name().unwrap_or_default())
}
