//! Limits on the launcher's input. Input that exceeds a limit is refused before it costs time or
//! memory.

/// The maximum size of a kernel image, after decompression.
pub const KERNEL_BYTES: u64 = 1 << 30;
/// The maximum size of one kernel module, after decompression.
pub const MODULE_BYTES: u64 = 512 << 20;
/// The maximum number of files that one run sends to the guest, or copies back from the guest. The
/// same limit applies to a directory of kernel modules.
pub const FILES: usize = 200_000;
/// The maximum size of a directory that is copied into the guest because 9p is unavailable.
pub const COPY_BYTES: u64 = 256 << 20;
/// The maximum nesting depth of directories that are copied into or out of the guest, unpacked, or
/// searched.
pub const DEPTH: usize = sysinit::wire::MAX_DEPTH;
/// The maximum number of shared libraries that one program may need.
pub const LIBRARIES: usize = 4096;
/// The maximum size of a file of launcher flags, such as `.launcher-args`.
pub const SETTINGS_BYTES: u64 = 1 << 20;
/// The maximum total size of the values that replace `$NAME` references in one file of launcher
/// flags, such as `.launcher-args`.
pub const EXPANDED_BYTES: usize = 16 << 20;
/// The maximum size of one kernel module's `.modinfo` section.
pub const MODINFO_BYTES: usize = 4 << 20;
/// The maximum total size of the output files of a run.
pub const OUTPUT_BYTES: u64 = 64 << 30;

/// The maximum unpacked size of an archive, or of all layers of an OCI image together.
pub const UNPACKED_BYTES: u64 = 32 << 30;
/// The maximum number of files in an archive, or in all layers of an OCI image together.
pub const UNPACKED_FILES: usize = 1_000_000;
/// The maximum size of the headers of one archive entry, including long names and extended
/// attributes.
pub const HEADER_BYTES: u64 = 1 << 20;
