//! File systems as directories of the host's: a root, or what a kernel came in.
//!
//! An archive is unpacked in the form that QEMU's 9p server calls `mapped-file`. On the host it is
//! only plain files and directories. Owners, modes and types lie in files beside them, and a link
//! is a file that holds its target. So no path on the host can lead out of it, and no user needs
//! privileges to make it.

mod layers;
mod metadata;
mod reading;

pub use layers::{Layers, Whiteouts, is_whiteout};
pub use metadata::is_reserved;
pub use reading::{FileKind, Tree, TreeFormat};
