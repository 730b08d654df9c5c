//! The files in which QEMU looks for the owner, the mode and the type of another.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::{fs, io};

use crate::host::owner_fs;

const DIRECTORY: &str = ".virtfs_metadata";
const OF_THE_TOP: &str = ".virtfs_metadata_root";

/// Whether QEMU keeps this name to itself.
pub fn is_reserved(name: &OsStr) -> bool {
    name == DIRECTORY || name == OF_THE_TOP
}

#[derive(Clone, Copy)]
pub struct Metadata {
    pub user: u32,
    pub group: u32,
    /// The type and the permissions.
    pub mode: u32,
    pub device: u64,
}

impl Metadata {
    /// Of a directory that an archive implies and does not hold.
    pub const DIRECTORY: Self = Self {
        user: 0,
        group: 0,
        mode: libc::S_IFDIR | 0o755,
        device: 0,
    };

    /// Stores it for `file`, in the tree whose top is `top`.
    pub fn write(self, file: &Path, top: &Path) -> io::Result<()> {
        let Self {
            user,
            group,
            mode,
            device,
        } = self;
        let text = format!(
            "virtfs.uid={user}\nvirtfs.gid={group}\nvirtfs.mode={mode}\nvirtfs.rdev={device}\n"
        );
        if file == top {
            return owner_fs::write(&top.join(OF_THE_TOP), text);
        }
        owner_fs::write(&place(file), &text).or_else(|_| {
            owner_fs::create_dir_all(&file.with_file_name(DIRECTORY))?;
            owner_fs::write(&place(file), &text)
        })
    }

    pub fn read(file: &Path) -> Option<Self> {
        let text = fs::read_to_string(place(file)).ok()?;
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

    pub fn remove(file: &Path) {
        let _ = fs::remove_file(place(file));
    }
}

fn place(file: &Path) -> PathBuf {
    file.with_file_name(DIRECTORY)
        .join(file.file_name().unwrap_or_default())
}
