//! All the `unsafe` code that an init needs: the system calls that rustix does not wrap, and
//! process start-up.

mod anonymous_mapping;
#[cfg_attr(target_arch = "x86_64", path = "amd64.rs")]
#[cfg_attr(target_arch = "aarch64", path = "arm64.rs")]
#[cfg_attr(target_arch = "riscv64", path = "riscv64.rs")]
mod arch;
mod btrfs;
mod call;
mod credentials;
pub mod device_mapper;
mod execute;
mod fd;
#[cfg(any(feature = "alloc", test))]
pub mod heap;
pub mod input;
mod kernel;
mod memory;
mod mount;
mod process;
pub mod signal;
pub mod socket;
pub mod start;
#[cfg(feature = "std")]
mod with_std;

pub use anonymous_mapping::AnonymousMapping;
pub use btrfs::register_btrfs_device;
pub use credentials::{set_group_and_user, set_groups};
pub use execute::{entries, execve};
pub use fd::{FIRST_FREE_FD, duplicate, keep_open, stderr, stdin, stdout};
pub use kernel::{kernel_log, read_clock, reseed, set_clock};
pub use memory::{exercise_memory, leak, reserve, shift};
pub use mount::{MountAttributes, end_automount, set_mount_attributes};
pub use process::{
    ANY_CHILD, Rlimit64, THIS_PROCESS, exit, fork, fork_as_pid_one, idle_forever, process_group,
    set_limit, set_process_group, try_wait, try_wait_or_stop, wait,
};
#[cfg(feature = "std")]
pub use with_std::{on_exit, set_std_variable};
