//! Files, directories, links and device nodes.

mod content;
mod directory;
mod file;
mod link;
mod node;
mod procfs;
#[cfg(feature = "alloc")]
mod whole_file;

pub(crate) use content::{open, open_in, read_all, read_file, write_all, write_file, write_pieces};
pub use content::{read, write};
pub use directory::{Entry, create_dir, read_dir};
pub(crate) use directory::{list, make_directory, replace};
pub use file::File;
pub(crate) use link::make_link;
pub use link::{dev_links, read_link, symlink};
pub use node::{Device, create_device, exists, remove, rename, set_mode, set_owner, statfs};
pub(crate) use procfs::detached_procfs;
pub use rustix::fs::{FileType, OFlags, StatFs};
#[cfg(feature = "alloc")]
pub use whole_file::{read_to_string, read_to_vec};
