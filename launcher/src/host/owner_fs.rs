//! Variants of `std::fs` functions for the launcher's own files, which work under any umask.
//!
//! A umask such as 0277 takes permissions from a new file's owner, who can then neither fill a new
//! directory nor read a new file. These functions give the owner's permissions back. They do not
//! change the umask, because all threads of a program that uses the library share it.

use std::fs::{self, DirBuilder, File, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::Path;

/// Lets the owner read and write the regular file or directory at `path`, and search the
/// directory. Does nothing to a symbolic link or a special file.
pub fn grant_access(path: &Path) -> io::Result<()> {
    let metadata = path.symlink_metadata()?;
    let needed = match metadata.file_type() {
        kind if kind.is_dir() => 0o700,
        kind if kind.is_file() => 0o600,
        _ => return Ok(()),
    };
    let mode = metadata.permissions().mode();
    if mode & needed == needed {
        return Ok(());
    }
    fs::set_permissions(path, Permissions::from_mode(mode | needed))
}

/// Creates a directory with the mode 0700. Fails if `path` exists.
pub fn create_dir(path: &Path) -> io::Result<()> {
    DirBuilder::new().mode(0o700).create(path)?;
    grant_access(path)
}

/// Creates `path` and its missing parents. The umask decides what other users may do in them.
pub fn create_dir_all(path: &Path) -> io::Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    if let Some(parent) = path.parent().filter(|parent| *parent != Path::new("")) {
        create_dir_all(parent)?;
    }
    match fs::create_dir(path) {
        // Another process has just created the directory, and may not have set its mode yet.
        Err(cause) if cause.kind() == ErrorKind::AlreadyExists && path.is_dir() => {
            let _ = grant_access(path);
            Ok(())
        }
        created => created.and_then(|()| grant_access(path)),
    }
}

/// Makes `path` a directory that its owner can use: creates a missing directory, fixes the mode of
/// an existing one, and replaces any other kind of file. Several processes may do this at once.
pub fn ensure_dir(path: &Path) -> io::Result<()> {
    // Remove any non-directory at `path`. `remove_file` fails for a directory, so it never removes
    // a directory that another process has just created.
    let _ = fs::remove_file(path);
    match create_dir(path) {
        Err(cause) if cause.kind() == ErrorKind::AlreadyExists => grant_access(path),
        created => created,
    }
}

/// Creates or truncates a file, and opens it for writing, even if its mode forbade that.
pub fn create_file(path: &Path) -> io::Result<File> {
    let file = File::create(path).or_else(|cause| match grant_access(path) {
        Ok(()) => File::create(path),
        Err(_) => Err(cause),
    })?;
    let mode = file.metadata()?.permissions().mode();
    if mode & 0o600 != 0o600 {
        file.set_permissions(Permissions::from_mode(mode | 0o600))?;
    }
    Ok(file)
}

/// Creates or replaces the file at `path` with `content`. Like [`create_file`], this works under
/// any umask, and whatever mode an existing file has.
pub fn write(path: &Path, content: impl AsRef<[u8]>) -> io::Result<()> {
    create_file(path)?.write_all(content.as_ref())
}

/// Removes a file or a directory tree, whatever the modes of its directories are. Follows no
/// symbolic link. A missing `path` is not an error.
pub fn remove_all(path: &Path) -> io::Result<()> {
    let removed = match path.symlink_metadata() {
        Ok(metadata) if metadata.is_dir() => fs::remove_dir_all(path).or_else(|_| {
            grant_access_to_directories(path);
            fs::remove_dir_all(path)
        }),
        Ok(_) => fs::remove_file(path),
        Err(cause) => Err(cause),
    };
    match removed {
        Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(()),
        removed => removed,
    }
}

/// Calls [`grant_access`] on `directory` and every directory below it. Files keep their modes,
/// since a file may be a hard link to one of the user's files.
fn grant_access_to_directories(directory: &Path) {
    let _ = grant_access(directory);
    for entry in directory.read_dir().into_iter().flatten().flatten() {
        if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
            grant_access_to_directories(&entry.path());
        }
    }
}
