//! The parsers of what is downloaded, in the manner of `parsers.rs`.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use crate::host::entries_of;
use crate::tree::{FileKind, Layers, Tree, TreeFormat, Whiteouts};

type Parsed = Result<String, String>;

/// A layer, which is applied twice so that it meets its own links. It gives the paths in the tree.
pub fn parse_archive(bytes: &[u8]) -> Parsed {
    let directory = tempfile::tempdir().map_err(|cause| cause.to_string())?;
    let top = directory.path().join("tree");
    let mut layers = Layers::new(&top).map_err(|cause| cause.to_string())?;
    let mut add = || layers.add_archive(&mut &*bytes, Whiteouts::Apply);
    let added = add().and_then(|()| add());

    assert_eq!(
        entries_of(directory.path()).count(),
        1,
        "it wrote beside its tree"
    );
    assert_harmless(&top);
    added.map_err(|cause| cause.to_string())?;
    let mut paths = Vec::new();
    list(
        &Tree::new(top, TreeFormat::Mapped),
        "/".as_ref(),
        &mut paths,
    );
    paths.sort();
    Ok(paths.join(" "))
}

fn assert_harmless(path: &Path) {
    let found = path.symlink_metadata().expect("it has been listed");
    assert!(found.is_dir() || (found.is_file() && found.permissions().mode() & 0o7000 == 0));
    for item in entries_of(path) {
        assert_harmless(&item.path());
    }
}

fn list(tree: &Tree, directory: &Path, paths: &mut Vec<String>) {
    for path in tree
        .names(directory)
        .into_iter()
        .map(|name| directory.join(name))
    {
        match tree.node(&path) {
            Some(FileKind::Directory) => list(tree, &path, paths),
            Some(FileKind::Link(target)) => {
                paths.push(format!("{}>{}", path.display(), target.display()))
            }
            _ => paths.push(path.display().to_string()),
        }
    }
}

/// An index or a manifest. It gives the digests that would be asked for, for arm64.
#[cfg(feature = "fetch")]
pub fn parse_manifest(bytes: &[u8]) -> Parsed {
    use crate::sources::fetch::manifest::Manifest;

    let digests: Vec<String> = match Manifest::parse(bytes, crate::Arch::Arm64)? {
        Manifest::Index(digest) => vec![digest],
        Manifest::Image { config, layers } => [config]
            .into_iter()
            .chain(layers)
            .map(|blob| blob.digest)
            .collect(),
    };
    for digest in &digests {
        assert!(
            digest
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || byte == b':')
        );
    }
    Ok(digests.join(" "))
}
