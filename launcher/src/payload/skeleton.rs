//! A root for a kernel without overlayfs.
//!
//! Only the directories in which the guest needs something of its own are made anew, in memory. All
//! else in them leads to the real root, which is read-only.

use std::path::{Path, PathBuf};

use super::item::Item;
use crate::tree::{FileKind, Tree, TreeFormat};

/// The items that rebuild `root`, which is mounted at `lower`, in the directory `new`. The paths
/// that are the guest's `own` are left free.
pub fn skeleton(root: &Tree, lower: &Path, new: &Path, own: &[PathBuf]) -> Vec<Item> {
    let (lower, new) = (
        Tree::new(lower, TreeFormat::Plain),
        Tree::new(new, TreeFormat::Plain),
    );
    let mut items = Vec::new();
    let mut directories = vec![PathBuf::from("/")];
    while let Some(directory) = directories.pop() {
        items.push(Item::Directory(new.on_host(&directory)));
        for name in root.names(&directory) {
            let path = directory.join(name);
            if own.contains(&path) {
                continue;
            }
            let (real, shown) = (lower.on_host(&path), new.on_host(&path));
            match root.node(&path) {
                Some(FileKind::Directory) if own.iter().any(|other| other.starts_with(&path)) => {
                    directories.push(path)
                }
                Some(FileKind::Directory) => items.push(Item::bind(real, shown)),
                Some(FileKind::Link(target)) => items.push(Item::link(shown, target)),
                Some(FileKind::File | FileKind::Special) => items.push(Item::link(shown, real)),
                None => {}
            }
        }
    }
    items
}
