//! The most that the launcher takes. Input past a limit is refused before it costs time or memory.

/// A kernel image, after decompression.
pub const KERNEL_BYTES: u64 = 1 << 30;
/// One module, after decompression.
pub const MODULE_BYTES: u64 = 512 << 20;
/// The files in a job, in a directory of modules, or in the outputs of a run.
pub const FILES: usize = 200_000;
/// A directory that is copied because the kernel has no 9p.
pub const COPY_BYTES: u64 = 256 << 20;
/// How deep directories nest, when they are copied in or out.
pub const DEPTH: usize = sysinit::wire::MAX_DEPTH;
/// The libraries of one program.
pub const LIBRARIES: usize = 4096;
/// An args file.
pub const SETTINGS_BYTES: u64 = 1 << 20;
/// What the variables in an args file expand to, in all.
pub const EXPANDED_BYTES: usize = 16 << 20;
/// The metadata of one module.
pub const MODINFO_BYTES: usize = 4 << 20;
/// The outputs of a run, in all.
pub const OUTPUT_BYTES: u64 = 64 << 30;

/// The content of an archive, or of all layers of an image.
pub const UNPACKED_BYTES: u64 = 32 << 30;
/// The files in those.
pub const UNPACKED_FILES: usize = 1_000_000;
/// The names and attributes of one file in an archive.
pub const HEADER_BYTES: u64 = 1 << 20;
