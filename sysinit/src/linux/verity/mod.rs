//! dm-verity volumes: read-only disks whose blocks are all verified against one trusted root hash.
//! See [dm-verity](https://docs.kernel.org/admin-guide/device-mapper/verity.html).

mod options;
mod parameters;
mod superblock;
mod volume;

pub use volume::Verity;
