//! Loading kernel modules. See
//! [`finit_module(2)`](https://man7.org/linux/man-pages/man2/finit_module.2.html).
//!
//! Every function here collects a module's parameters from three sources. A later source overrides
//! an earlier one:
//!
//! 1. Each `MODULE.PARAMETER=VALUE` on the kernel's command line, if `/proc` is mounted.
//! 2. The parameters that the user gave for the module with the launcher's `-addModule`.
//! 3. The parameters that the caller passes.

mod by_name;
mod file;
mod index;
mod modinfo;
mod parameters;
mod pattern;
mod resolver;

pub use by_name::{load_by_name, load_for_devices};
pub(crate) use file::{SkippedModules, load_file};
pub use file::{load, load_dir};

/// Items for the launcher, and for the tests that compare this crate with `modprobe`. Not part of
/// the API.
#[doc(hidden)]
pub mod __private {
    pub use super::by_name::show_depends;
    pub use super::pattern::matches as alias_matches;
}

/// An older name of [`load_dir`].
#[doc(hidden)]
pub use file::load_dir as load_folder;
