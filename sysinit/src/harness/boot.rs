//! The boot information that a test binary's `before` and `after` hooks receive.

/// Information about how the test binary was booted. The `before` and `after` hooks of a suite that
/// [`main!`](crate::harness::main) runs receive this value.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Boot {
    /// The address of PVH's `hvm_start_info` on amd64, or of the device tree on arm64 and riscv64.
    /// On Linux it is `None`.
    pub info: Option<usize>,
}
