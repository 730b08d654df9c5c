//! What goes into the guest: the base and the job, as an initramfs or as frames.
//!
//! [`Base`] and [`Job`] are lists of [`Item`]s. [`Payload`] has both, and knows how each way to
//! start delivers them. [`PackedInitramfs`] is what `-pack` writes.

mod archive;
mod base;
mod boot_root;
mod bulk_upload;
mod content;
mod copies;
mod delivery;
mod directory;
mod export;
mod files;
mod frames;
mod invocation;
mod item;
mod job;
mod kernel_mounts;
mod layout;
mod modules;
mod mounts;
mod outputs;
mod packed_initramfs;
mod prelude;
mod skeleton;
mod trust;
mod user;
mod userland;
mod warm_up;

pub use base::{Base, BaseSpec};
pub use boot_root::BootFiles;
pub use bulk_upload::BulkUpload;
pub use content::Content;
pub use delivery::{HANDOVER_LINE, Payload, STREAM_CONSOLES};
pub use export::{BOOT_TAG, Export, kernel_tag, tag};
pub use frames::Frames;
pub use item::{Item, text};
pub use job::{CORE, Job, JobSpec};
pub use kernel_mounts::KernelMounts;
pub use modules::{AddedModules, answer};
pub use outputs::{Output, labelled};
pub use packed_initramfs::{PackedInitramfs, PackedInitramfsSpec};
pub use warm_up::WarmUp;
