//! The boot information that a test binary's hooks receive.

/// The boot information that the hooks of [`main!`](crate::harness::main) receive.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Boot {
    /// The address of PVH's `hvm_start_info` on amd64, or of the device tree on arm64 and riscv64.
    /// On Linux it is `None`.
    pub info: Option<usize>,
}
