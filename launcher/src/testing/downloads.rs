//! Entry points for fuzzing the parsers of downloaded data. Each function panics if an invariant of
//! its parser does not hold, and otherwise returns a summary of the input or the parser's error.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use crate::host::entries_of;
use crate::tree::{FileKind, FileTree, TreeBuilder, TreeFormat, WhiteoutMode};

/// A summary of the parsed input, or the reason why the input was refused.
type ParseSummary = Result<String, String>;

/// Unpacks `bytes` as an OCI layer, and returns the paths in the resulting tree. The layer is
/// applied twice, so that the second pass tests unpacking through the symbolic links that the first
/// pass has created.
pub fn parse_archive(bytes: &[u8]) -> ParseSummary {
    let directory = tempfile::tempdir().map_err(|cause| cause.to_string())?;
    let root = directory.path().join("tree");
    let mut builder = TreeBuilder::new(&root).map_err(|cause| cause.to_string())?;
    let mut add = || builder.add_archive(&mut &*bytes, WhiteoutMode::Apply);
    let added = add().and_then(|()| add());

    assert_eq!(
        entries_of(directory.path()).count(),
        1,
        "it wrote beside its tree"
    );
    assert_harmless(&root);
    added.map_err(|cause| cause.to_string())?;
    let mut paths = Vec::new();
    list(
        &FileTree::new(root, TreeFormat::Mapped),
        "/".as_ref(),
        &mut paths,
    );
    paths.sort();
    Ok(paths.join(" "))
}

/// Asserts that `path` and everything below it is a directory, or a regular file without a setuid,
/// setgid or sticky bit.
fn assert_harmless(path: &Path) {
    let metadata = path.symlink_metadata().expect("it has been listed");
    assert!(
        metadata.is_dir() || (metadata.is_file() && metadata.permissions().mode() & 0o7000 == 0)
    );
    for item in entries_of(path) {
        assert_harmless(&item.path());
    }
}

fn list(tree: &FileTree, directory: &Path, paths: &mut Vec<String>) {
    for path in tree
        .names(directory)
        .into_iter()
        .map(|name| directory.join(name))
    {
        match tree.kind(&path) {
            Some(FileKind::Directory) => list(tree, &path, paths),
            Some(FileKind::Link(target)) => {
                paths.push(format!("{}>{}", path.display(), target.display()))
            }
            _ => paths.push(path.display().to_string()),
        }
    }
}

/// Parses an OCI index or manifest, and returns the digests that a pull for arm64 would request
/// next.
#[cfg(feature = "fetch")]
pub fn parse_manifest(bytes: &[u8]) -> ParseSummary {
    use crate::sources::fetch::manifest::OciManifest;

    let digests: Vec<String> = match OciManifest::parse(bytes, crate::Arch::Arm64)? {
        OciManifest::Index(digest) => vec![digest],
        OciManifest::Image { config, layers } => [config]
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
