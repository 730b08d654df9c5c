//! Unpacking a sequence of archives into one host directory, each on top of the earlier ones.
//!
//! A *whiteout* is a `.wh.*` member by which an OCI layer deletes a file of an earlier layer.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use super::lookup::{FileKind, FileTree, TreeFormat};
use super::metadata::{VirtfsMetadata, is_reserved};
use crate::cancel;
use crate::formats::archive::{self, TarMember, TarMemberKind};
use crate::host::owner_fs;
use crate::limits;

/// In an OCI layer, a file with this name hides all that earlier layers put into its directory.
const OPAQUE: &[u8] = b".wh..wh..opq";
/// In an OCI layer, a file `.wh.NAME` hides the file `NAME` of the earlier layers.
const WHITEOUT: &[u8] = b".wh.";

/// Whether a file called `name` would be a whiteout in an OCI layer, that is, a marker that deletes
/// a file of an earlier layer.
pub fn is_whiteout(name: &OsStr) -> bool {
    name.as_bytes().starts_with(WHITEOUT)
}

/// How to treat whiteouts, the `.wh.*` members by which an OCI layer deletes files of earlier
/// layers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum WhiteoutMode {
    /// The archive is an OCI layer: each whiteout deletes files, and is not unpacked itself.
    Apply,
    /// The archive is an ordinary one, in which such names have no special meaning.
    KeepAsFiles,
}

/// Unpacks a sequence of archives into one directory tree, within limits on its total size.
pub struct TreeBuilder {
    tree: FileTree,
    /// The total size in bytes of the archive members that have been unpacked so far.
    bytes: u64,
    /// The number of archive members that have been unpacked so far, plus the parent directories
    /// that had to be created for them.
    files: usize,
    /// The paths that the current archive has created, with their ancestors. A whiteout deletes
    /// only files of earlier archives, so these paths are exempt. The paths are stored as hashes,
    /// to save memory.
    created: HashSet<u64>,
    hasher: RandomState,
}

impl TreeBuilder {
    /// Creates an empty tree in the new directory `root`.
    pub fn new(root: &Path) -> io::Result<Self> {
        owner_fs::create_dir(root)?;
        VirtfsMetadata::DIRECTORY.write(root, root)?;
        Ok(Self {
            tree: FileTree::new(root, TreeFormat::Mapped),
            bytes: 0,
            files: 0,
            created: HashSet::new(),
            hasher: RandomState::new(),
        })
    }

    /// Unpacks the tar archive in `source`, which may be compressed, over the current content.
    pub fn add_archive(
        &mut self,
        source: &mut dyn Read,
        whiteouts: WhiteoutMode,
    ) -> io::Result<()> {
        self.created.clear();
        archive::each_member(&mut cancel::CancellableReader(source), &mut |member| {
            self.count(member.size)?;
            let resolved = self.resolve_member_path(&member.path)?;
            if whiteouts == WhiteoutMode::Apply && self.apply_whiteout(&resolved)? {
                return Ok(());
            }
            // Decide what happens if a directory member lands on an existing symbolic link to a
            // directory. In an OCI layer, the directory replaces the link. For other archives the
            // link stays, as with dpkg, so that a package's `/lib` does not undo a merged `/usr`.
            let keeps_link = whiteouts == WhiteoutMode::KeepAsFiles
                && member.kind == TarMemberKind::Directory
                && self
                    .tree
                    .directory(&resolved)
                    .is_some_and(|real| real != resolved);
            if keeps_link {
                Ok(())
            } else {
                self.add(&resolved, member)
            }
        })
    }

    /// Copies `file` to `path` in the tree, as a regular file that root owns.
    pub fn add_file(&mut self, path: &Path, mut file: File) -> io::Result<()> {
        let member = TarMember {
            path: path.into(),
            kind: TarMemberKind::File,
            user: 0,
            group: 0,
            permissions: 0o644,
            modified: 0,
            size: file.metadata()?.len(),
            content: &mut file,
        };
        self.count(member.size)?;
        self.add(&self.resolve_member_path(path)?, member)
    }

    /// Counts one more file of `size` bytes, and fails if the tree then exceeds its limits.
    fn count(&mut self, size: u64) -> io::Result<()> {
        self.files += 1;
        self.bytes = self.bytes.saturating_add(size);
        if self.files > limits::UNPACKED_FILES || self.bytes > limits::UNPACKED_BYTES {
            let (files, size) = (limits::UNPACKED_FILES, limits::UNPACKED_BYTES >> 30);
            return Err(io::Error::other(format!(
                "it holds over {files} files, or over {size} GiB"
            )));
        }
        Ok(())
    }

    /// Returns where an archive member called `path` belongs in the tree. Symbolic links among the
    /// parent directories are resolved inside the tree, as the guest will resolve them. Fails if
    /// the tree cannot hold a file at the resulting path.
    fn resolve_member_path(&self, path: &Path) -> io::Result<PathBuf> {
        // Skip the resolution if the parent is a real directory on the host. The tree stores each
        // symbolic link as a regular file, so no component of such a parent can be a link.
        let is_direct = path
            .parent()
            .is_none_or(|directory| self.tree.on_host(directory).is_dir());
        let resolved = if is_direct {
            Some(path.into())
        } else {
            self.tree.place_of(path)
        };
        let cause = match resolved {
            None => "leads through symbolic links that loop",
            Some(resolved) if resolved.iter().any(is_reserved) => "is one that QEMU reserves",
            Some(resolved) if resolved.iter().count() > limits::DEPTH + 1 => "nests too deep",
            Some(resolved) => return Ok(resolved),
        };
        Err(io::Error::other(format!("the name {path:?} {cause}")))
    }

    /// If the path `resolved` names an OCI whiteout (`.wh.*`), deletes the files of earlier layers
    /// that the whiteout hides. Returns whether the path names a whiteout.
    fn apply_whiteout(&mut self, resolved: &Path) -> io::Result<bool> {
        let name = resolved.file_name().unwrap_or_default().as_bytes();
        let (Some(directory), Some(hidden)) = (resolved.parent(), name.strip_prefix(WHITEOUT))
        else {
            return Ok(false);
        };
        let hidden = OsStr::from_bytes(hidden);
        if name == OPAQUE {
            self.mark_created(directory);
            self.remove_earlier(directory)?;
        } else if ["", ".", ".."].iter().any(|odd| hidden == *odd) || is_reserved(hidden) {
            return Err(io::Error::other(format!(
                "the whiteout {resolved:?} names no file"
            )));
        } else {
            self.remove_earlier(&directory.join(hidden))?;
        }
        Ok(true)
    }

    /// Removes the files that earlier archives have put at or below the path `resolved`. Files from
    /// the current archive stay.
    fn remove_earlier(&self, resolved: &Path) -> io::Result<()> {
        if !self.created.contains(&self.hasher.hash_one(resolved)) {
            return remove(&self.tree.on_host(resolved));
        }
        for name in self.tree.names(resolved) {
            self.remove_earlier(&resolved.join(name))?;
        }
        Ok(())
    }

    /// Records that the current archive has created `resolved` and its ancestors.
    fn mark_created(&mut self, resolved: &Path) {
        for path in resolved.ancestors() {
            if !self.created.insert(self.hasher.hash_one(path)) {
                break;
            }
        }
    }

    /// Unpacks the archive `member` to the path `resolved` in the tree, replacing any file that is
    /// there.
    fn add(&mut self, resolved: &Path, member: TarMember<'_>) -> io::Result<()> {
        let file = self.tree.on_host(resolved);
        let metadata = |file_type: u32, device: u64| VirtfsMetadata {
            user: member.user,
            group: member.group,
            mode: file_type | member.permissions,
            device,
        };
        if member.kind == TarMemberKind::Directory {
            self.make_directory(resolved)?;
            self.mark_created(resolved);
            return metadata(libc::S_IFDIR, 0).write(&file, &self.tree.top);
        }
        let Some(directory) = resolved.parent() else {
            return Err(io::Error::other("its root is not a directory"));
        };
        self.make_directory(directory)?;
        self.mark_created(resolved);
        let metadata = match &member.kind {
            TarMemberKind::HardLink(target) => self.link(resolved, target)?,
            TarMemberKind::Link(target) => {
                create(
                    &file,
                    &mut target.as_os_str().as_bytes(),
                    0,
                    member.modified,
                )?;
                metadata(libc::S_IFLNK | 0o777, 0)
            }
            &TarMemberKind::Special { file_type, device } => {
                create(&file, &mut io::empty(), 0, member.modified)?;
                metadata(file_type, device)
            }
            TarMemberKind::File | TarMemberKind::Directory => {
                create(&file, member.content, member.permissions, member.modified)?;
                metadata(libc::S_IFREG, 0)
            }
        };
        metadata.write(&file, &self.tree.top)
    }

    /// Creates the directory `resolved` and its missing parents, replacing any other kind of file.
    fn make_directory(&mut self, resolved: &Path) -> io::Result<()> {
        let directory = self.tree.on_host(resolved);
        if directory.is_dir() {
            return Ok(());
        }
        if let Some(parent) = resolved.parent() {
            self.make_directory(parent)?;
        }
        self.count(0)?;
        remove(&directory)?;
        owner_fs::create_dir(&directory)?;
        VirtfsMetadata::DIRECTORY.write(&directory, &self.tree.top)
    }

    /// Makes the path `resolved` a hard link to the file `target`, and returns the metadata that
    /// both paths share.
    fn link(&self, resolved: &Path, target: &Path) -> io::Result<VirtfsMetadata> {
        let original = self.resolve_member_path(target)?;
        let source = self.tree.on_host(&original);
        let metadata = match VirtfsMetadata::read(&source) {
            Some(metadata) if self.tree.kind(&original) != Some(FileKind::Directory) => metadata,
            _ => {
                let cause = format!("the hard link {resolved:?} leads to no file in the archive");
                return Err(io::Error::other(cause));
            }
        };
        if original != resolved {
            let file = self.tree.on_host(resolved);
            remove(&file)?;
            fs::hard_link(source, file)?;
        }
        Ok(metadata)
    }
}

/// Creates the host file `path` with `content`. The file's mode is 0600, plus the owner's execute
/// bit if `permissions` has that bit.
fn create(path: &Path, content: &mut dyn Read, permissions: u32, modified: u64) -> io::Result<()> {
    remove(path)?;
    let mode = 0o600 | (permissions & 0o100);
    let file = File::create_new(path)?;
    // Set the mode after creating the file, because a mode that is passed to `open` would be
    // reduced by the umask.
    file.set_permissions(fs::Permissions::from_mode(mode))?;
    let mut buffered = io::BufWriter::with_capacity(1 << 17, file);
    io::copy(content, &mut buffered)?;
    let file = buffered.into_inner()?;
    file.set_modified(SystemTime::UNIX_EPOCH + Duration::from_secs(modified.min(u32::MAX.into())))
}

/// Removes the host file or directory `path`, and its metadata file.
fn remove(path: &Path) -> io::Result<()> {
    match path.symlink_metadata() {
        Ok(metadata) if metadata.is_dir() => fs::remove_dir_all(path)?,
        Ok(_) => fs::remove_file(path)?,
        Err(_) => return Ok(()),
    }
    VirtfsMetadata::remove(path);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::archive::tests::tar_of;

    /// Unpacks archives of these files in order, and returns the names in the directory `/d`.
    fn names_after(archives: &[&[&str]], whiteouts: WhiteoutMode) -> Vec<std::ffi::OsString> {
        let directory = tempfile::tempdir().unwrap();
        let mut builder = TreeBuilder::new(&directory.path().join("tree")).unwrap();
        for names in archives {
            let tar = tar_of(names);
            builder.add_archive(&mut &tar[..], whiteouts).unwrap();
        }
        builder.tree.names("/d".as_ref())
    }

    #[test]
    fn a_whiteout_deletes_a_file_only_in_an_oci_layer() {
        let archives: [&[&str]; 2] = [&["d/a", "d/b"], &["d/.wh.a"]];
        assert_eq!(names_after(&archives, WhiteoutMode::Apply), ["b"]);
        assert_eq!(
            names_after(&archives, WhiteoutMode::KeepAsFiles),
            [".wh.a", "a", "b"]
        );
    }

    #[test]
    fn an_opaque_whiteout_spares_the_files_of_its_own_layer() {
        let archives: [&[&str]; 2] = [&["d/old"], &["d/early", "d/.wh..wh..opq", "d/late"]];
        assert_eq!(
            names_after(&archives, WhiteoutMode::Apply),
            ["early", "late"]
        );
    }
}
