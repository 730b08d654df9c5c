//! The files of a kernel's image or archive that are not the kernel's, such as its selftests.

use std::path::{Path, PathBuf};

use crate::sources::KernelTree;
use crate::tree::FileKind;

/// The guest has its own, or they are of no use to a test.
const LEFT_OUT: [&str; 17] = [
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
/// Each is a link that every run has to make, so a directory with more names than this is shown
/// whole.
const MOST_NAMES: usize = 32;
/// The most links for a directory that cannot be shown whole, since it holds the kernel.
const MOST_LINKS: usize = 1000;

/// Their topmost paths. `modules` is the directory of the modules.
pub fn extras(surroundings: &KernelTree, modules: Option<&Path>) -> Vec<PathBuf> {
    let mut left_out: Vec<&Path> = LEFT_OUT.iter().map(Path::new).collect();
    left_out.extend(
        surroundings
            .image
            .parent()
            .filter(|directory| directory.ends_with("boot")),
    );
    left_out.push(&surroundings.image);
    left_out.extend(modules);

    let tree = &surroundings.tree;
    let mut found = Vec::new();
    let mut directories = vec![PathBuf::from("/")];
    while let Some(directory) = directories.pop() {
        for name in tree.names(&directory).into_iter().take(MOST_LINKS) {
            let path = directory.join(name);
            let is_directory = tree.node(&path) == Some(FileKind::Directory);
            let holds_left_out = left_out.iter().any(|other| other.starts_with(&path));
            // A directory such as `/opt` stays the guest's, in which a program can write.
            let is_at_top = directory.parent().is_none() && tree.names(&path).len() <= MOST_NAMES;
            if left_out.contains(&&*path) || is_of_the_kernel(&path) {
                continue;
            } else if is_directory && (holds_left_out || is_at_top) {
                directories.push(path);
            } else {
                found.push(path);
            }
        }
    }
    found
}

fn is_of_the_kernel(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    ["vmlinu", "System.map", "config-"]
        .iter()
        .any(|start| name.starts_with(start))
}
