//! Small helpers for files and directories on the host.

use std::fs::{DirEntry, File};
use std::io;
use std::path::Path;

/// Returns the entries of `directory`, and ignores all errors. A missing directory has no entries.
pub fn entries_of(directory: &Path) -> impl Iterator<Item = DirEntry> + use<> {
    directory.read_dir().into_iter().flatten().flatten()
}

/// Creates an anonymous file in memory. A child that inherits the file can open it through
/// `/proc/self/fd`.
pub fn memory_file(name: &str) -> io::Result<File> {
    Ok(rustix::fs::memfd_create(name, rustix::fs::MemfdFlags::CLOEXEC)?.into())
}
