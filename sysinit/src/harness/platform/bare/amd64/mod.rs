//! Bare-metal support for amd64, on QEMU's `pc` and `q35` machines.

mod boot;
pub mod cpu;
pub mod devices;
