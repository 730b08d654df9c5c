//! Mounting file systems, one at a time or as presets.

mod bind;
mod builder;
mod cgroup;
pub mod flags;
pub mod hardened;
mod options;
mod presets;
mod remount;
mod request;
mod teardown;

pub use builder::{Mount, detach, unmount};
pub use cgroup::cgroup_v1;
pub use options::Options;
pub use presets::{essential, system, temporary};
pub(crate) use request::{MountArgs, is_mounted};
pub use teardown::unmount_all;
