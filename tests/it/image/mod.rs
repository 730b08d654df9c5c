//! Tests of `image-runner`, which makes a bootable image from a bare-metal kernel and boots it in
//! QEMU.

mod accelerator;
mod booting;
mod bootloader_crate;
mod cargo_layouts;
mod library;
mod limine;
mod manual;
mod project;
mod reuse;
mod settings;
mod verdicts;
