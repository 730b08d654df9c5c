//! Directory trees on the host that stand for a whole file system: either the guest's root file
//! system, or the unpacked contents of a kernel's archive or package.
//!
//! An archive is unpacked in the format that QEMU's 9p server calls `mapped-file`. On the host,
//! such a tree has only regular files and directories. Owners, modes and file types are in separate
//! metadata files, and a symbolic link is a regular file that holds its target. So no host path can
//! resolve to outside the tree, and unpacking needs no privileges.

mod builder;
mod lookup;
mod metadata;

pub use builder::{TreeBuilder, WhiteoutMode, is_whiteout};
pub use lookup::{FileKind, FileTree, TreeFormat};
pub use metadata::is_reserved;
