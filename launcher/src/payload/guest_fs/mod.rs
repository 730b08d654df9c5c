//! A model of the guest's file system: its mounts, its symbolic links, and every file that the
//! launcher adds.
//!
//! The model is pure. It reads the host only through [`HostFs`], and it changes nothing. A
//! [`GuestFs`] is used in four steps, each of which has a file:
//!
//! 1. `mounting.rs` decides where each host directory is mounted, and by which method.
//! 2. `placing.rs` adds the launcher's files, and reports a conflict for a file that cannot go
//!    where it is needed.
//! 3. `setup.rs` turns the model into the items that the guest's init executes.
//! 4. `changes.rs` tells the receiver of outputs what the guest had before the program ran.
//!
//! Two independent rules keep the launcher from writing its files into the host directories that
//! the user mounts with `-share`. The model accepts no file inside such a share, and the guest
//! mounts the shares only after it has written all of the launcher's files.

mod changes;
mod conflict;
mod entry;
mod host_fs;
mod model;
mod mount;
mod mounting;
mod placing;
mod setup;
mod skeleton;
#[cfg(test)]
mod tests;

pub use changes::{OutputSubtree, PathBaseline};
pub use host_fs::{DirectoryCopyRequest, HostFs};
pub use model::{GuestFs, normalize};
pub use mount::{GuestMount, KERNEL_DIRECTORIES, MountRole};
pub use mounting::{
    ModuleDirectoryRequest, MountImportance, MountRequest, MountRequests, MountSupport,
};
pub use setup::FileSystemSetupItems;
