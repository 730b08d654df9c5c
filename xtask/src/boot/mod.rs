//! Runs the example `boot` as people use it: as the initramfs of a plain QEMU, with the root file
//! system on a disk.

pub mod debian_root;
mod demo;
pub mod drivers;
pub mod initramfs;
mod machine;
pub mod small_root;

pub use demo::show;
pub use machine::{ConsoleEcho, PlainQemuBoot};
