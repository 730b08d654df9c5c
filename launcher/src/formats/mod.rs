//! Readers and writers of file formats. No reader trusts its input.

pub mod archive;
pub mod compressing;
pub mod compression;
pub mod deb;
pub mod elf;
pub mod ext2;
mod zstd;
