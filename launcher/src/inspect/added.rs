//! Checking the host files that `-addFile` copies into the guest, and choosing their guest paths.

use std::collections::HashMap;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use crate::error::{Context, Error, Result};
use crate::settings::AddedFile;

/// The guest directory for a file that `-addFile` names without a guest path.
const DATA_DIRECTORY: &str = "/data";

/// One file or directory tree that `-addFile` copies into the guest. It is known to exist on the
/// host.
#[derive(Debug, PartialEq, Eq)]
pub struct CheckedAddedFile {
    /// The option as error messages show it, such as `-addFile conf:/etc/app`.
    pub setting: String,
    /// The absolute host path.
    pub host: PathBuf,
    /// The absolute guest path of the copy.
    pub guest: PathBuf,
    /// Whether the user chose the guest path. Otherwise the copy is a regular file in `/data`.
    pub has_chosen_path: bool,
}

impl CheckedAddedFile {
    /// Checks each of `files`. A file without a guest path goes to `/data`. If such a file is given
    /// twice, the result lists it only once.
    ///
    /// Fails if a file is missing or unreadable, or if two files need the same name in `/data`.
    pub fn list(files: &[AddedFile]) -> Result<Vec<Self>> {
        let mut copies: Vec<Self> = Vec::new();
        let mut in_data: HashMap<PathBuf, PathBuf> = HashMap::new();
        for file in files {
            let copy = Self::new(file)?;
            if !copy.has_chosen_path {
                match in_data.insert(copy.guest.clone(), copy.host.clone()) {
                    Some(other) if other == copy.host => continue,
                    Some(other) => {
                        let cause = format!("{} has the same name in /data", other.display());
                        return Err(Error::new("add", file.host.display(), cause));
                    }
                    None => {}
                }
            }
            copies.push(copy);
        }
        Ok(copies)
    }

    /// Whether copying this file or tree creates a regular file or a symbolic link at the absolute
    /// guest path `path`.
    pub fn has_file_at(&self, path: &Path) -> bool {
        let inside = path.strip_prefix(&self.guest);
        inside.is_ok_and(|inside| {
            let host: PathBuf = self.host.iter().chain(inside).collect();
            host.is_file() || host.is_symlink()
        })
    }

    fn new(file: &AddedFile) -> Result<Self> {
        let given = file.host.display();
        let refuse = |cause: &str| Error::new("add", &given, cause.to_owned());
        let host = std::path::absolute(&file.host).context("add", &given)?;
        let metadata = host.metadata().map_err(|cause| {
            let error = Error::new("add", &given, cause);
            if file.guest.is_none() && file.host.as_os_str().as_bytes().contains(&b':') {
                error.with_remedy("in HOST:GUEST, GUEST must be an absolute path")
            } else {
                error
            }
        })?;
        if metadata.is_file() {
            std::fs::File::open(&host).context("add", &given)?;
        }

        let name = host.file_name().unwrap_or_default();
        let (guest, setting) = match &file.guest {
            None if metadata.is_file() => (Path::new(DATA_DIRECTORY).join(name), given.to_string()),
            None => {
                let remedy = "copy a directory with -addFile HOST:GUEST, or mount it with -share";
                return Err(refuse("it is not a regular file").with_remedy(remedy));
            }
            Some(guest) if guest.is_relative() => {
                return Err(refuse("the guest path is not absolute"));
            }
            Some(guest) => {
                // As with `cp`, a guest path that ends in a slash names the directory to copy the
                // file into.
                let is_parent = !metadata.is_dir() && guest.as_os_str().as_bytes().ends_with(b"/");
                let path = if is_parent {
                    guest.join(name)
                } else {
                    guest.clone()
                };
                (path, format!("{given}:{}", guest.display()))
            }
        };
        Ok(Self {
            setting: format!("-addFile {setting}"),
            host,
            guest,
            has_chosen_path: file.guest.is_some(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_guest_path_follows_the_rules_of_cp() {
        let directory = tempfile::tempdir().unwrap();
        let top = directory.path();
        std::fs::create_dir(top.join("tree")).unwrap();
        std::fs::write(top.join("tree/file"), "").unwrap();
        for (host, guest, expected) in [
            ("tree/file", None, Ok("/data/file")),
            ("tree/file", Some("/etc/x"), Ok("/etc/x")),
            ("tree/file", Some("/etc/"), Ok("/etc/file")),
            ("tree", Some("/etc/"), Ok("/etc")),
            ("tree", None, Err("HOST:GUEST")),
            ("tree", Some("etc"), Err("not absolute")),
            ("tree:etc", None, Err("must be an absolute path")),
            ("missing", Some("/x"), Err("No such file")),
        ] {
            let file = AddedFile {
                host: top.join(host),
                guest: guest.map(PathBuf::from),
            };
            match (CheckedAddedFile::new(&file), expected) {
                (Ok(copy), Ok(path)) => assert_eq!(copy.guest, Path::new(path)),
                (Err(error), Err(text)) => assert!(error.to_string().contains(text), "{error}"),
                (copy, _) => panic!("{file:?} gave {copy:?}"),
            }
        }
    }
}
