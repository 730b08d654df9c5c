//! QEMU as a program on the host: finding it, talking to its monitor, and checking whether it can
//! use KVM.

mod binary;
pub mod kvm;
mod options;
mod qmp;

pub use binary::Qemu;
pub use options::option;
pub use qmp::Qmp;
