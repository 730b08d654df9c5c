//! The cache keys of *trees*, the directories into which archives are unpacked.
//!
//! A tree depends on the content of its archives, and on whether their *whiteouts* are applied. A
//! whiteout is a `.wh.*` file by which an OCI layer deletes a file of an earlier layer, so the same
//! tar file gives different trees as an OCI layer and from a URL. Older launchers used *legacy
//! keys*, which cover only the content. A tree under a legacy key is still used, unless its files
//! show that whiteouts were handled the wrong way.

use std::fs::File;
use std::path::Path;

use super::download::{BLOB_FILE, find_blob};
use crate::cache::{Cache, CacheEntry, CacheKey, FileStamp};
use crate::formats::archive;
use crate::host::entries_of;
use crate::tree::{FileTree, WhiteoutMode, is_reserved, is_whiteout};

/// The name prefix (the "kind") of the cache entries that each hold the unpacked files of some
/// archives.
pub const TREE_KIND: &str = "tree";

/// One archive that is unpacked into a cached directory, described by the two things that affect
/// the result: its content, and whether its OCI whiteouts are applied.
#[derive(Clone, Copy)]
pub struct ArchiveToUnpack<'a> {
    /// The digest or version that identifies the file's content.
    pub id: &'a str,
    pub whiteouts: WhiteoutMode,
}

/// Returns the cache key of the directory that results from unpacking the archives `inputs` in
/// order.
pub fn tree_key(inputs: &[ArchiveToUnpack<'_>]) -> CacheKey {
    inputs.iter().fold(CacheKey::default(), |key, input| {
        key.with(input.id).with(match input.whiteouts {
            WhiteoutMode::Apply => "whiteouts are applied",
            WhiteoutMode::KeepAsFiles => "whiteouts are files",
        })
    })
}

fn legacy_key(inputs: &[ArchiveToUnpack<'_>]) -> CacheKey {
    let ids = inputs.iter().map(|input| input.id);
    ids.fold(CacheKey::default(), CacheKey::with)
}

/// Returns the cache entry that holds the result of unpacking `inputs`, and the key under which the
/// entry was found.
pub fn find_tree(inputs: &[ArchiveToUnpack<'_>], cache: &Cache) -> Option<(CacheEntry, CacheKey)> {
    let key = tree_key(inputs);
    if let Some(entry) = cache.find(TREE_KIND, &key) {
        return Some((entry, key));
    }
    let legacy_key = legacy_key(inputs);
    let entry = cache.find(TREE_KIND, &legacy_key)?;
    let root = entry.file(FileTree::IN_ENTRY);
    // The entry comes from an older launcher, so check that its OCI whiteouts were handled as
    // `inputs` require. The check may read whole archives, so its result is cached, under a key
    // that includes the inode and timestamps of the unpacked directory.
    let check_key = key
        .with("matches the legacy tree")
        .with(FileStamp::of(&root.metadata().ok()?).bytes());
    let is_usable = cache.load_value(&check_key).unwrap_or_else(|| {
        let is_usable = should_contain_whiteouts(inputs, cache)
            .is_none_or(|expected| contains_whiteout(&root) == expected);
        cache.store_value(&check_key, &is_usable);
        is_usable
    });
    is_usable.then_some((entry, legacy_key))
}

/// Returns whether the directory that is unpacked from `inputs` should contain files named like OCI
/// whiteouts (`.wh.*`). Such files remain only if they come from an archive that is not an OCI
/// layer. Returns `None` if the answer depends on an archive that is not in the cache.
fn should_contain_whiteouts(inputs: &[ArchiveToUnpack<'_>], cache: &Cache) -> Option<bool> {
    let mut expected = Some(false);
    for input in inputs {
        if input.whiteouts == WhiteoutMode::KeepAsFiles {
            match download_has_whiteout(input.id, cache) {
                Some(true) => return Some(true),
                Some(false) => {}
                None => expected = None,
            }
        }
    }
    expected
}

/// Returns whether the cached download with this `digest` has a whiteout among its members, or
/// `None` if the download is missing or is not a tar archive.
fn download_has_whiteout(digest: &str, cache: &Cache) -> Option<bool> {
    let mut file: File = find_blob(digest, cache)?.open_file(BLOB_FILE).ok()?;
    let mut has_whiteout = false;
    let scanned = archive::each_member(&mut file, &mut |member| {
        has_whiteout |= member.path.file_name().is_some_and(is_whiteout);
        Ok(())
    });
    scanned.ok().map(|()| has_whiteout)
}

/// Whether any file below `directory` is named like an OCI whiteout (`.wh.*`).
fn contains_whiteout(directory: &Path) -> bool {
    entries_of(directory).any(|entry| {
        let name = entry.file_name();
        let is_directory = entry.file_type().is_ok_and(|kind| kind.is_dir());
        is_whiteout(&name)
            || (is_directory && !is_reserved(&name) && contains_whiteout(&entry.path()))
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::Context;
    use crate::formats::archive::tests::tar_of;
    use crate::sources::download::{BLOB_KIND, blob_key};
    use crate::tree::TreeBuilder;
    use WhiteoutMode::{Apply, KeepAsFiles};

    const DIGEST: &str = "sha256:0";

    fn input(id: &str, whiteouts: WhiteoutMode) -> ArchiveToUnpack<'_> {
        ArchiveToUnpack { id, whiteouts }
    }

    /// Unpacks an archive of the files `names`, and caches the result under the key that older
    /// launchers used. Returns whether a lookup finds that result, first for the archive as an OCI
    /// layer, and then for the archive as a plain URL.
    fn found_by(names: &[&str], unpacked_with: WhiteoutMode, has_download: bool) -> [bool; 2] {
        let parent = tempfile::tempdir().unwrap();
        let cache = Cache::open(Some(parent.path())).unwrap();
        let tar = tar_of(names);
        let unpack = |directory: &Path| {
            let mut layers = TreeBuilder::new(&directory.join(FileTree::IN_ENTRY)).unwrap();
            let added = layers.add_archive(&mut &tar[..], unpacked_with);
            added.context("unpack", "the archive")
        };
        let legacy_key = CacheKey::default().with(DIGEST);
        cache.entry("tree", &legacy_key, unpack).unwrap();
        if has_download {
            let save = |directory: &Path| {
                std::fs::write(directory.join(BLOB_FILE), &tar).context("save", "the archive")
            };
            cache.entry(BLOB_KIND, &blob_key(DIGEST), save).unwrap();
        }
        [Apply, KeepAsFiles]
            .map(|whiteouts| find_tree(&[input(DIGEST, whiteouts)], &cache).is_some())
    }

    #[test]
    fn the_key_covers_content_order_and_whiteout_handling() {
        let (a, b) = (input("a", Apply), input("b", Apply));
        let variants: [&[ArchiveToUnpack<'_>]; 5] = [
            &[a],
            &[input("a", KeepAsFiles)],
            &[a, b],
            &[b, a],
            &[a, input("b", KeepAsFiles)],
        ];
        let keys = variants.map(|inputs| tree_key(inputs).hex());
        assert_eq!(std::collections::HashSet::from(keys).len(), variants.len());
    }

    #[test]
    fn a_legacy_tree_of_an_archive_without_whiteouts_is_found_in_both_modes() {
        for mode in [Apply, KeepAsFiles] {
            for has_download in [true, false] {
                assert_eq!(found_by(&["a/b"], mode, has_download), [true, true]);
            }
        }
    }

    #[test]
    fn a_legacy_tree_that_contains_whiteouts_is_not_used_for_an_image() {
        for has_download in [true, false] {
            assert_eq!(
                found_by(&["a/.wh.b"], KeepAsFiles, has_download),
                [false, true]
            );
        }
    }

    #[test]
    fn a_legacy_tree_that_lacks_the_whiteouts_of_its_download_is_not_used_for_a_url() {
        assert_eq!(found_by(&["a/.wh.b"], Apply, true), [true, false]);
    }
}
