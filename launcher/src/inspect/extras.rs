//! Finding the extra files, such as selftests, in the archive or OCI image that a kernel came in.
//! The guest gets a symbolic link to each of these files.

use std::path::{Path, PathBuf};

use crate::sources::KernelImageInTree;
use crate::tree::FileKind;

/// The paths in a kernel's archive for which the guest gets no symbolic link, because the guest has
/// its own directory there, or because tests do not need the files.
const EXCLUDED: [&str; 17] = [
    "/boot",
    "/dev",
    "/etc",
    "/lib",
    "/lib64",
    "/proc",
    "/root",
    "/run",
    "/sys",
    "/tmp",
    "/var",
    "/usr/lib",
    "/usr/lib64",
    "/usr/share/bug",
    "/usr/share/doc",
    "/usr/share/lintian",
    "/usr/share/man",
];
/// If a top-level directory of the kernel's archive has more entries than this, the guest gets one
/// symbolic link to the directory rather than one for each entry. Creating many links would slow
/// every run.
const MAX_TOP_LEVEL_ENTRIES: usize = 32;
/// The maximum number of entries of one directory that get a symbolic link each. The limit matters
/// for a large directory that also contains the kernel, since such a directory cannot be linked as
/// a whole.
const MAX_LINKS: usize = 1000;

/// Returns the files and directories in `kernel_tree` to which the guest gets symbolic links.
/// `modules` is the kernel's module directory, which is left out.
pub fn extras(kernel_tree: &KernelImageInTree, modules: Option<&Path>) -> Vec<PathBuf> {
    let mut excluded: Vec<&Path> = EXCLUDED.iter().map(Path::new).collect();
    excluded.extend(
        kernel_tree
            .image
            .parent()
            .filter(|directory| directory.ends_with("boot")),
    );
    excluded.push(&kernel_tree.image);
    excluded.extend(modules);

    let tree = &kernel_tree.tree;
    let mut found = Vec::new();
    let mut directories = vec![PathBuf::from("/")];
    while let Some(directory) = directories.pop() {
        for name in tree.names(&directory).into_iter().take(MAX_LINKS) {
            let path = directory.join(name);
            let is_directory = tree.kind(&path) == Some(FileKind::Directory);
            let contains_excluded = excluded.iter().any(|other| other.starts_with(&path));
            // Link the entries of a top-level directory such as `/opt` one by one, so that the
            // directory itself stays writable in the guest.
            let is_small_top_level =
                directory.parent().is_none() && tree.names(&path).len() <= MAX_TOP_LEVEL_ENTRIES;
            if excluded.contains(&&*path) || is_kernel_file(&path) {
                continue;
            } else if is_directory && (contains_excluded || is_small_top_level) {
                directories.push(path);
            } else {
                found.push(path);
            }
        }
    }
    found
}

/// Whether `path` is named like a kernel's image, symbol map or configuration.
fn is_kernel_file(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    ["vmlinu", "System.map", "config-"]
        .iter()
        .any(|start| name.starts_with(start))
}
