//! What goes into the guest, either in an initramfs or as messages to its init. There are two
//! parts. The *boot payload* is what a guest boots with: the init and the first drivers. The *job*
//! is what the booted guest receives for one run: the program, its files, arguments and mounts.
//!
//! [`BootPayload`] and [`Job`] are lists of [`PayloadItem`]s, and [`GuestPayload`] has both. [`PackedInitramfs`] is
//! what `-pack` writes. The boot payload, the job and that initramfs all place their files through
//! [`GuestFs`], the model of the guest's file system. Start reading at `job.rs`, then
//! `file_plan.rs` and `guest_fs/mod.rs`.

mod archive;
mod boot_payload;
mod boot_root;
mod chosen_files;
mod content;
mod export;
mod file_plan;
mod frames;
mod git_config;
mod guest_fs;
mod host_files;
mod host_walk;
mod invocation;
mod item;
mod job;
mod kernel_mounts;
mod modules;
mod mount_requests;
mod mounts;
mod outputs;
mod owner_mapping;
mod packed_initramfs;
mod prelude;
mod program_files;
mod root_defaults;
mod staging;
mod user;

pub use boot_payload::{BootPayload, BootPayloadSpec, STOCK_INIT, system_files};
pub use boot_root::InitialRootFiles;
pub use content::{ContentReader, FileContent};
pub use export::{BOOT_TAG, NinePExport, kernel_tag, tag};
pub use file_plan::{FilePlan, FilePlanInputs};
pub use frames::{FrameQueue, bytes as frame_bytes, script as frame_script};
pub use guest_fs::{GuestFs, MountSupport, OutputSubtree, PathBaseline};
pub use item::{PayloadItem, path_of, text, total_size};
pub use job::{CORE, Job, JobSpec, exports};
pub use kernel_mounts::KernelFileMountPlan;
pub use modules::{AddedModules, ModuleLocation, answer, load as load_modules};
pub use mount_requests::HostDirectories;
pub use mounts::{NinePUsage, OverlayLayers, nine_p};
pub use outputs::{JobOutput, labelled};
pub use packed_initramfs::{PackedInitramfs, PackedInitramfsSpec};

/// Everything that goes into one guest: `base` is what the guest boots with, and `job` is the
/// program with its files and mounts.
pub struct GuestPayload {
    pub base: BootPayload,
    pub job: Job,
}
