//! The stage that turns the names in `-kernel`, `-modules` and `-root` into local files, by
//! downloading and unpacking whatever is not cached yet.
//!
//! [`kernel`] and [`root`] are the entry points. Anything but a plain file or directory goes
//! through `unpack.rs`, which looks up each source, downloads its files, and unpacks them into a
//! directory in the cache.

mod apt;
pub mod busybox;
mod download;
#[cfg(feature = "fetch")]
pub mod fetch;
mod host_kernel;
mod image_search;
mod kernel;
mod kernel_tree;
mod mirror;
mod package;
mod root;
mod tree_key;
mod unpack;

pub use apt::download_packages;
pub use download::FetchContext;
pub use kernel::{KernelFiles, KernelFilesLocation, kernel};
pub use kernel_tree::KernelImageInTree;
pub use mirror::debian_mirror;
pub use package::download_kernel;
pub use root::{RootFs, root};
