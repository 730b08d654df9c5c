//! Reading the tar archive of files inside a Debian package.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

/// Whether the file at `path` starts like a Debian package.
pub fn is_package(path: &Path) -> bool {
    let mut start = [0; 21];
    File::open(path)
        .and_then(|mut file| file.read_exact(&mut start))
        .is_ok()
        && start == *b"!<arch>\ndebian-binary"
}

/// Calls `read` with the package's `data.tar`, which may be compressed, and returns the result.
pub fn with_archive<T>(
    package: &Path,
    read: impl FnOnce(&mut dyn Read) -> io::Result<T>,
) -> io::Result<T> {
    let mut members = ar::Archive::new(File::open(package)?);
    while let Some(member) = members.next_entry() {
        let mut member = member?;
        if member.header().identifier().starts_with(b"data.tar") {
            return read(&mut member);
        }
    }
    Err(io::Error::other("it holds no files"))
}
