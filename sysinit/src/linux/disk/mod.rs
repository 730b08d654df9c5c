//! Finding disks and partitions by UUID or label, without udev. `/dev`, `/proc` and `/sys` must be
//! mounted.
//!
//! ```no_run
//! use core::time::Duration;
//!
//! use sysinit::{disk, mount::Mount};
//!
//! let disk = disk::wait_for("LABEL=data", Duration::from_secs(10))?;
//! let kind = disk.file_system().unwrap_or("ext4");
//! Mount::new(kind, "/data").source(disk.path()).mount()?;
//! # Ok::<(), sysinit::Error>(())
//! ```

mod identifiers;
mod partition;
mod search;
mod superblock;
mod uuid;

pub use identifiers::Disk;
pub use search::{for_each, wait_for};

/// An older name of [`for_each`].
#[doc(hidden)]
pub use search::for_each as each;
