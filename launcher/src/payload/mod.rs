//! What goes into the guest: the base and the job, as an initramfs or as frames.
//!
//! [`Base`] and [`Job`] are lists of [`Item`]s. [`Payload`] has both.
//! [`PackedInitramfs`] is what `-pack` writes.

mod archive;
mod base;
mod boot_root;
mod content;
mod copies;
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

pub use base::{Base, BaseSpec, STOCK_INIT};
pub use boot_root::BootFiles;
pub use content::Content;
pub use export::{BOOT_TAG, Export, kernel_tag, tag};
pub use frames::{Frames, bytes as frame_bytes, script as frame_script};
pub use item::{Item, path_of, text, total_size};
pub use job::{CORE, Job, JobSpec};
pub use kernel_mounts::KernelMounts;
pub use modules::{AddedModules, ModuleLocation, answer, load as load_modules};
pub use mounts::{Layers, Use, nine_p};
pub use outputs::{Output, labelled};
pub use packed_initramfs::{PackedInitramfs, PackedInitramfsSpec};

/// All that goes into one guest.
pub struct Payload {
    pub base: Base,
    pub job: Job,
}
