//! Finding disks and partitions by UUID or label, without udev. `/dev`, `/proc` and `/sys` must be
//! mounted.
//!
//! ```no_run
//! use core::time::Duration;
//!
//! use sysinit::{Error, disk, mount::Mount};
//!
//! let disk = disk::wait_for("LABEL=data", Duration::from_secs(10))?;
//! let kind = disk.file_system().ok_or(Error::new("recognize", disk.path()))?;
//! Mount::new(kind, "/data").source(disk.path()).mount()?;
//! # Ok::<(), sysinit::Error>(())
//! ```

mod block_device;
mod btrfs;
mod fields;
mod hardware_links;
mod identifiers;
mod name;
mod partition_table;
mod raid;
mod search;
mod superblock;
mod sysfs;
mod uuid;

pub use btrfs::wait_for_members;
pub use identifiers::Disk;
pub use search::{for_each, wait_for, wait_for_root};

/// An older name of [`for_each`].
#[doc(hidden)]
pub use search::for_each as each;
