//! Unpacking archives into a tree, each over the earlier ones.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use super::metadata::{Metadata, is_reserved};
use super::reading::{FileKind, Tree, TreeFormat};
use crate::formats::archive::{self, Kind, Member};
use crate::host::owner_fs;
use crate::limits;

/// In a layer of an OCI image, this name empties its directory, and this start removes one name.
/// Both act on the earlier layers only.
const OPAQUE: &[u8] = b".wh..wh..opq";
const WHITEOUT: &[u8] = b".wh.";

/// Whether a file called `name` would be a whiteout in an OCI layer.
pub fn is_whiteout(name: &OsStr) -> bool {
    name.as_bytes().starts_with(WHITEOUT)
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Whiteouts {
    Apply,
    AreFiles,
}

pub struct Layers {
    tree: Tree,
    bytes: u64,
    files: usize,
    /// What the current archive has made, with the directories above. Hashes take less memory than
    /// paths.
    made: HashSet<u64>,
    hasher: RandomState,
}

impl Layers {
    /// Makes the directory `top`.
    pub fn new(top: &Path) -> io::Result<Self> {
        owner_fs::create_dir(top)?;
        Metadata::DIRECTORY.write(top, top)?;
        Ok(Self {
            tree: Tree::new(top, TreeFormat::Mapped),
            bytes: 0,
            files: 0,
            made: HashSet::new(),
            hasher: RandomState::new(),
        })
    }

    pub fn add_archive(&mut self, source: &mut dyn Read, whiteouts: Whiteouts) -> io::Result<()> {
        self.made.clear();
        archive::each_member(source, &mut |member| {
            self.count(member.size)?;
            let place = self.place_for(&member.path)?;
            if whiteouts == Whiteouts::Apply && self.apply_whiteout(&place)? {
                return Ok(());
            }
            // In a layer a directory replaces a link. As with dpkg, a package's `/lib` keeps the
            // link that a merged `/usr` has made of it.
            let keeps_link = whiteouts == Whiteouts::AreFiles
                && member.kind == Kind::Directory
                && self
                    .tree
                    .directory(&place)
                    .is_some_and(|real| real != place);
            if keeps_link {
                Ok(())
            } else {
                self.add(&place, member)
            }
        })
    }

    /// Adds a file that is no archive.
    pub fn add_file(&mut self, path: &Path, mut file: File) -> io::Result<()> {
        let member = Member {
            path: path.into(),
            kind: Kind::File,
            user: 0,
            group: 0,
            permissions: 0o644,
            modified: 0,
            size: file.metadata()?.len(),
            content: &mut file,
        };
        self.count(member.size)?;
        self.add(&self.place_for(path)?, member)
    }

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

    /// Where `path` lies after the links on its way, which mean what they will in the guest.
    fn place_for(&self, path: &Path) -> io::Result<PathBuf> {
        // A link is a file on the host, so a directory that is found there has none on its way.
        let is_direct = path
            .parent()
            .is_none_or(|directory| self.tree.on_host(directory).is_dir());
        let place = if is_direct {
            Some(path.into())
        } else {
            self.tree.place_of(path)
        };
        let cause = match place {
            None => "lies behind links that loop",
            Some(place) if place.iter().any(is_reserved) => "is one that QEMU reserves",
            Some(place) if place.iter().count() > limits::DEPTH + 1 => "nests too deep",
            Some(place) => return Ok(place),
        };
        Err(io::Error::other(format!("the name {path:?} {cause}")))
    }

    /// Says whether `place` is a whiteout.
    fn apply_whiteout(&mut self, place: &Path) -> io::Result<bool> {
        let name = place.file_name().unwrap_or_default().as_bytes();
        let (Some(directory), Some(hidden)) = (place.parent(), name.strip_prefix(WHITEOUT)) else {
            return Ok(false);
        };
        let hidden = OsStr::from_bytes(hidden);
        if name == OPAQUE {
            self.note(directory);
            self.remove_earlier(directory)?;
        } else if ["", ".", ".."].iter().any(|odd| hidden == *odd) || is_reserved(hidden) {
            return Err(io::Error::other(format!(
                "the whiteout {place:?} names no file"
            )));
        } else {
            self.remove_earlier(&directory.join(hidden))?;
        }
        Ok(true)
    }

    /// Removes what the earlier archives have put at `place` or below it.
    fn remove_earlier(&self, place: &Path) -> io::Result<()> {
        if !self.made.contains(&self.hasher.hash_one(place)) {
            return remove(&self.tree.on_host(place));
        }
        for name in self.tree.names(place) {
            self.remove_earlier(&place.join(name))?;
        }
        Ok(())
    }

    fn note(&mut self, place: &Path) {
        for path in place.ancestors() {
            if !self.made.insert(self.hasher.hash_one(path)) {
                break;
            }
        }
    }

    fn add(&mut self, place: &Path, member: Member<'_>) -> io::Result<()> {
        let file = self.tree.on_host(place);
        let metadata = |file_type: u32, device: u64| Metadata {
            user: member.user,
            group: member.group,
            mode: file_type | member.permissions,
            device,
        };
        if member.kind == Kind::Directory {
            self.make_directory(place)?;
            self.note(place);
            return metadata(libc::S_IFDIR, 0).write(&file, &self.tree.top);
        }
        let Some(directory) = place.parent() else {
            return Err(io::Error::other("its top is not a directory"));
        };
        self.make_directory(directory)?;
        self.note(place);
        let metadata = match &member.kind {
            Kind::HardLink(target) => self.link(place, target)?,
            Kind::Link(target) => {
                create(
                    &file,
                    &mut target.as_os_str().as_bytes(),
                    0,
                    member.modified,
                )?;
                metadata(libc::S_IFLNK | 0o777, 0)
            }
            &Kind::Special { file_type, device } => {
                create(&file, &mut io::empty(), 0, member.modified)?;
                metadata(file_type, device)
            }
            Kind::File | Kind::Directory => {
                create(&file, member.content, member.permissions, member.modified)?;
                metadata(libc::S_IFREG, 0)
            }
        };
        metadata.write(&file, &self.tree.top)
    }

    fn make_directory(&mut self, place: &Path) -> io::Result<()> {
        let directory = self.tree.on_host(place);
        if directory.is_dir() {
            return Ok(());
        }
        if let Some(parent) = place.parent() {
            self.make_directory(parent)?;
        }
        self.count(0)?;
        remove(&directory)?;
        owner_fs::create_dir(&directory)?;
        Metadata::DIRECTORY.write(&directory, &self.tree.top)
    }

    fn link(&self, place: &Path, target: &Path) -> io::Result<Metadata> {
        let original = self.place_for(target)?;
        let source = self.tree.on_host(&original);
        let metadata = match Metadata::read(&source) {
            Some(metadata) if self.tree.node(&original) != Some(FileKind::Directory) => metadata,
            _ => {
                let cause = format!("the hard link {place:?} leads to no file in the archive");
                return Err(io::Error::other(cause));
            }
        };
        if original != place {
            let file = self.tree.on_host(place);
            remove(&file)?;
            fs::hard_link(source, file)?;
        }
        Ok(metadata)
    }
}

/// Of its `permissions`, the host's file gets only the owner's right to execute.
fn create(path: &Path, content: &mut dyn Read, permissions: u32, modified: u64) -> io::Result<()> {
    remove(path)?;
    let mode = 0o600 | (permissions & 0o100);
    let file = File::create_new(path)?;
    // Unlike a mode that is passed to `open`, this mode does not depend on the umask.
    file.set_permissions(fs::Permissions::from_mode(mode))?;
    let mut buffered = io::BufWriter::with_capacity(1 << 17, file);
    io::copy(content, &mut buffered)?;
    let file = buffered.into_inner()?;
    file.set_modified(SystemTime::UNIX_EPOCH + Duration::from_secs(modified.min(u32::MAX.into())))
}

fn remove(path: &Path) -> io::Result<()> {
    match path.symlink_metadata() {
        Ok(found) if found.is_dir() => fs::remove_dir_all(path)?,
        Ok(_) => fs::remove_file(path)?,
        Err(_) => return Ok(()),
    }
    Metadata::remove(path);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::archive::tests::tar_of;

    /// Unpacks archives of these files in order, and returns the names in the directory `/d`.
    fn names_after(archives: &[&[&str]], whiteouts: Whiteouts) -> Vec<std::ffi::OsString> {
        let directory = tempfile::tempdir().unwrap();
        let mut builder = Layers::new(&directory.path().join("tree")).unwrap();
        for names in archives {
            let tar = tar_of(names);
            builder.add_archive(&mut &tar[..], whiteouts).unwrap();
        }
        builder.tree.names("/d".as_ref())
    }

    #[test]
    fn a_whiteout_deletes_a_file_only_in_an_oci_layer() {
        let archives: [&[&str]; 2] = [&["d/a", "d/b"], &["d/.wh.a"]];
        assert_eq!(names_after(&archives, Whiteouts::Apply), ["b"]);
        assert_eq!(
            names_after(&archives, Whiteouts::AreFiles),
            [".wh.a", "a", "b"]
        );
    }

    #[test]
    fn an_opaque_whiteout_spares_the_files_of_its_own_layer() {
        let archives: [&[&str]; 2] = [&["d/old"], &["d/early", "d/.wh..wh..opq", "d/late"]];
        assert_eq!(names_after(&archives, Whiteouts::Apply), ["early", "late"]);
    }
}
