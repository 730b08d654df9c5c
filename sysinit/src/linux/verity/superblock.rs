//! The superblock that `veritysetup format` writes before the hash tree.

use core::fmt;

use crate::linux::binary::field;

pub const LENGTH: usize = 512;

/// The offsets of the fields in the superblock. Numbers are little-endian.
mod offset {
    pub const VERSION: usize = 8;
    pub const HASH_FORMAT: usize = 12;
    pub const ALGORITHM: usize = 32;
    pub const DATA_BLOCK_SIZE: usize = 64;
    pub const HASH_BLOCK_SIZE: usize = 68;
    pub const DATA_BLOCKS: usize = 72;
    pub const SALT_LENGTH: usize = 80;
    pub const SALT: usize = 88;
}

/// The parameters of a dm-verity volume, as its superblock records them.
pub struct VeritySuperblock<'a> {
    pub hash_format: u32,
    pub algorithm: &'a str,
    pub data_block_size: u32,
    pub hash_block_size: u32,
    pub data_blocks: u64,
    pub salt: Salt<'a>,
}

impl<'a> VeritySuperblock<'a> {
    pub fn parse(bytes: &'a [u8; LENGTH]) -> Option<Self> {
        const MAX_SALT: usize = 256;
        let number = |offset| field(bytes, offset).map(u32::from_le_bytes);
        let block_size =
            |offset| number(offset).filter(|size| size.is_power_of_two() && *size >= 512);
        if !bytes.starts_with(b"verity\0\0") || number(offset::VERSION)? != 1 {
            return None;
        }
        let salt_length = u16::from_le_bytes(field(bytes, offset::SALT_LENGTH)?);
        Some(Self {
            hash_format: number(offset::HASH_FORMAT)?,
            algorithm: algorithm(&bytes[offset::ALGORITHM..offset::DATA_BLOCK_SIZE])?,
            data_block_size: block_size(offset::DATA_BLOCK_SIZE)?,
            hash_block_size: block_size(offset::HASH_BLOCK_SIZE)?,
            data_blocks: u64::from_le_bytes(field(bytes, offset::DATA_BLOCKS)?),
            salt: Salt(bytes[offset::SALT..][..MAX_SALT].get(..salt_length.into())?),
        })
    }

    /// Returns the size of the data device in 512-byte sectors, or `None` on overflow.
    pub fn sectors(&self) -> Option<u64> {
        self.data_blocks
            .checked_mul((self.data_block_size / 512).into())
    }

    /// Returns the number of the block at which the hash tree starts, given the superblock's byte
    /// `offset` on the hash device.
    pub fn first_hash_block(&self, offset: u64) -> u64 {
        offset / u64::from(self.hash_block_size) + 1
    }
}

/// Parses the name of the hash algorithm, and rejects unusual characters. The name goes into the
/// target's parameter string just before the root hash, so a space in it would let the disk supply
/// its own root hash.
fn algorithm(field: &[u8]) -> Option<&str> {
    let name = field.split(|&byte| byte == 0).next()?;
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_".contains(byte);
    if name.is_empty() || !name.iter().all(is_plain) {
        return None;
    }
    str::from_utf8(name).ok()
}

/// The salt of a verity volume. It displays as dm-verity expects: in hexadecimal, or as `-` if it
/// is empty.
pub struct Salt<'a>(&'a [u8]);

impl fmt::Display for Salt<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.is_empty() {
            return f.write_str("-");
        }
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

#[cfg(test)]
mod tests {
    extern crate std;
    use std::format;

    use super::*;

    #[test]
    fn a_damaged_header_is_refused_or_gives_one_word_for_each_field() {
        let mut valid = [0; LENGTH];
        valid[..9].copy_from_slice(b"verity\0\0\x01");
        valid[offset::ALGORITHM..][..6].copy_from_slice(b"sha256");
        valid[offset::DATA_BLOCK_SIZE + 1] = 0x10;
        valid[offset::HASH_BLOCK_SIZE + 1] = 0x10;
        let mut random = fastrand::Rng::with_seed(12);
        let mut accepted = 0;
        for _ in 0..20_000 {
            let mut bytes = valid;
            for _ in 0..3 {
                bytes[random.usize(..96)] = random.choice(*b"\0\x01\x10 \t\\a\xa0\xff").unwrap();
            }
            let Some(header) = VeritySuperblock::parse(&bytes) else {
                continue;
            };
            for word in [header.algorithm, &format!("{}", header.salt)] {
                assert!(
                    !word.is_empty() && !word.contains([' ', '\t', '\\']),
                    "{word:?}"
                );
            }
            assert!(header.salt.0.len() <= 256 && header.first_hash_block(0) == 1);
            assert!(
                header
                    .sectors()
                    .is_none_or(|sectors| sectors >= header.data_blocks)
            );
            accepted += 1;
        }
        assert!(accepted > 1000);
    }
}
