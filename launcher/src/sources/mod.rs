//! From names to files on this machine, fetching and unpacking what is not here yet.
//!
//! [`kernel`] and [`root`] are the ways in. Whatever is not a plain file or directory goes through
//! `unpack.rs`, which asks its source for an `Download` and makes a tree of that.

mod apt;
mod beside;
pub mod busybox;
mod download;
#[cfg(feature = "fetch")]
pub mod fetch;
mod kernel;
mod locate;
mod mirror;
mod package;
mod root;
mod search;
mod tree_key;
mod unpack;

pub use apt::download_packages;
pub use beside::KernelTree;
pub use download::FetchContext;
pub use kernel::{Home, KernelFiles, kernel};
pub use mirror::debian_mirror;
pub use package::download_kernel;
pub use root::{Root, root};
