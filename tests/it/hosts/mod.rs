//! Differences between hosts: their KVM, their distribution, their QEMU and their C library.

mod accelerator;
mod default_kernel;
pub mod fake_host;
mod glibc;
mod lab;
mod linked_modules;
mod pvh_entry;
mod without_9p;
