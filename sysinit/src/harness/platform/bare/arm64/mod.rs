//! Bare-metal support for arm64, on QEMU's `virt` machine.

mod boot;
pub mod cpu;
pub mod devices;
