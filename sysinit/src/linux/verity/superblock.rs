//! The superblock that `veritysetup format` writes before the hash tree.

use super::options::{VerityNumericOption, VerityOptions, VerityTextOption};
use crate::linux::binary::{bytes_at, number_at};

pub const LENGTH: usize = 512;
const MAX_SALT: usize = 256;

/// Room for the longest salt in hexadecimal.
pub type SaltText = [u8; 2 * MAX_SALT];

/// The offsets of the fields in the superblock. Numbers are little-endian.
mod offset {
    pub const HASH_FORMAT: usize = 12;
    pub const ALGORITHM: usize = 32;
    pub const DATA_BLOCK_SIZE: usize = 64;
    pub const HASH_BLOCK_SIZE: usize = 68;
    pub const DATA_BLOCKS: usize = 72;
    pub const SALT_LENGTH: usize = 80;
    pub const SALT: usize = 88;
}

/// Reads the superblock in `bytes`, and uses its values for the parameters that are still unset in
/// `options`. Returns `None` if `bytes` is not a superblock of version 1.
pub fn apply<'a>(
    bytes: &'a [u8; LENGTH],
    salt_text: &'a mut SaltText,
    options: &mut VerityOptions<'a>,
) -> Option<()> {
    const DIGITS: &[u8; 16] = b"0123456789abcdef";
    if !bytes.starts_with(b"verity\0\0\x01\0\0\0") {
        return None;
    }
    for (which, offset, length) in [
        (VerityNumericOption::Format, offset::HASH_FORMAT, 4),
        (
            VerityNumericOption::DataBlockSize,
            offset::DATA_BLOCK_SIZE,
            4,
        ),
        (
            VerityNumericOption::HashBlockSize,
            offset::HASH_BLOCK_SIZE,
            4,
        ),
        (VerityNumericOption::DataBlocks, offset::DATA_BLOCKS, 8),
    ] {
        options.number_or(which, number_at(bytes, offset, length));
    }
    let algorithm = bytes_at(bytes, offset::ALGORITHM, 32);
    options.text_or(
        VerityTextOption::Algorithm,
        algorithm.split(|&byte| byte == 0).next()?,
    );

    let salt_length = number_at(bytes, offset::SALT_LENGTH, 2) as usize;
    let salt_text = salt_text.get_mut(..2 * salt_length)?;
    for (digits, &byte) in salt_text
        .as_chunks_mut()
        .0
        .iter_mut()
        .zip(&bytes[offset::SALT..])
    {
        *digits = [byte >> 4, byte & 0xf].map(|digit| DIGITS[usize::from(digit)]);
    }
    options.text_or(VerityTextOption::Salt, salt_text);
    Some(())
}
