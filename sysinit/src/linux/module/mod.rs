//! Loading kernel modules. See
//! [`finit_module(2)`](https://man7.org/linux/man-pages/man2/finit_module.2.html).

mod by_name;
mod file;
mod index;
mod pattern;

pub use by_name::{load_by_name, load_for_devices};
pub(crate) use file::load_file;
pub use file::{load, load_dir};

/// An older name of [`load_dir`].
#[doc(hidden)]
pub use file::load_dir as load_folder;
