//! What goes into the guest: the base and the job, as an initramfs or as frames.
//!
//! [`Base`] and [`Job`] are lists of [`Item`]s. [`Packed`] has both, and knows how each way to
//! start delivers them. [`Shipment`] is what `-pack` writes.

mod archive;
mod base;
mod boot_root;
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
mod kernel_files;
mod layout;
mod modules;
mod mounts;
mod outputs;
mod prelude;
mod rehearsal;
mod shipment;
mod shortcut;
mod skeleton;
mod trust;
mod user;
mod userland;

pub use base::{Base, BaseSpec};
pub use boot_root::BootFiles;
pub use content::Content;
pub use delivery::{HANDOVER_LINE, Packed, STREAM_CONSOLES};
pub use export::{BOOT_TAG, Export, kernel_tag, tag};
pub use frames::Frames;
pub use item::{Item, text};
pub use job::{CORE, Job, JobSpec};
pub use kernel_files::KernelFiles;
pub use modules::{AddedModules, answer};
pub use outputs::{Output, labelled};
pub use rehearsal::Rehearsal;
pub use shipment::{Shipment, ShipmentSpec};
pub use shortcut::Shortcut;
