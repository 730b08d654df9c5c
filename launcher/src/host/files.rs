//! Files and directories of the host's.

use std::fs::{DirEntry, File};
use std::io;
use std::path::Path;

/// What `directory` holds, as far as that can be read.
pub fn entries_of(directory: &Path) -> impl Iterator<Item = DirEntry> + use<> {
    directory.read_dir().into_iter().flatten().flatten()
}

/// A file without a name, in memory. A child that inherits it can open it in `/proc/self/fd`.
pub fn memory_file(name: &str) -> io::Result<File> {
    Ok(rustix::fs::memfd_create(name, rustix::fs::MemfdFlags::CLOEXEC)?.into())
}
