//! Compresses bytes in each format that kernels and modules use.

use std::io::{Seek, Write};

use anyhow::{Result, ensure};
use fastrand::Rng;

use crate::packages::{self, DebianPackage};
use crate::workspace::command;

/// Pipes `bytes` through the command `line`, which is gzip, xz or zstd with its flags.
pub fn by(line: &str, bytes: &[u8]) -> Result<Vec<u8>> {
    packages::install(&[
        DebianPackage::new("gzip", "gzip"),
        DebianPackage::new("xz-utils", "xz"),
        DebianPackage::new("zstd", "zstd"),
    ])?;
    let mut input = tempfile::tempfile()?;
    input.write_all(bytes)?;
    input.rewind()?;
    let words: Vec<&str> = line.split(' ').collect();
    let output = command(words[0]).args(&words[1..]).stdin(input).output()?;
    ensure!(
        output.status.success(),
        "{line} failed: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    Ok(output.stdout)
}

/// Compresses `bytes` in one of six formats, chosen at random. The input must have 15 to 65,536
/// bytes.
pub fn any(rng: &mut Rng, bytes: &[u8]) -> Result<Vec<u8>> {
    match rng.usize(..6) {
        0 => by("gzip -n", bytes),
        1 => by("xz -0 --check=crc32", bytes),
        2 => by("xz -0 --format=lzma", bytes),
        3 => by("zstd", bytes),
        4 => Ok(lz4_legacy(bytes)),
        _ => Ok(lz4_frame(bytes)),
    }
}

/// Encodes `bytes` in the legacy LZ4 format, and appends the uncompressed length, as the kernel's
/// build does.
fn lz4_legacy(bytes: &[u8]) -> Vec<u8> {
    let mut file = b"\x02\x21\x4c\x18".to_vec();
    file.extend(lz4_block(bytes));
    file.extend((bytes.len() as u32).to_le_bytes());
    file
}

fn lz4_frame(bytes: &[u8]) -> Vec<u8> {
    const END_MARK: [u8; 4] = [0; 4];
    let mut file = b"\x04\x22\x4d\x18\x60\x40\x82".to_vec();
    file.extend(lz4_block(bytes));
    file.extend(END_MARK);
    file
}

/// Returns a length-prefixed LZ4 block that stores `bytes` uncompressed, as literals. LZ4 encodes
/// the number of literals as 15 in the block's first byte, plus the sum of the length bytes that
/// follow.
fn lz4_block(bytes: &[u8]) -> Vec<u8> {
    let rest = bytes.len() - 15;
    let mut block = vec![0xf0];
    block.extend(vec![255; rest / 255]);
    block.push((rest % 255) as u8);
    block.extend(bytes);
    [&(block.len() as u32).to_le_bytes(), block.as_slice()].concat()
}
