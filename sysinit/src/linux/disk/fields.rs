//! Decoding the fields of superblocks and partition tables.

use crate::linux::binary::bytes_at;
use crate::linux::buffer::Buffer;

/// A file system's or a partition's label in UTF-8. F2FS has the longest labels, with 512 UTF-16
/// code units, and each unit needs up to 3 bytes in UTF-8.
pub type DiskLabel = Buffer<[u8; 3 * 512]>;

/// Returns whether `block` has the bytes `magic` at `offset`.
#[inline(never)]
pub fn has_magic(block: &[u8], offset: usize, magic: &[u8]) -> bool {
    bytes_at(block, offset, magic.len()) == magic
}

/// Returns the text in `field` as `blkid` does: up to the first NUL, without trailing white space.
#[inline(never)]
pub fn text_in(field: &[u8]) -> &[u8] {
    let text = field.split(|&byte| byte == 0).next().unwrap_or_default();
    text.trim_ascii_end()
}

/// Converts the little-endian UTF-16 in `field` to UTF-8, and appends the result to `label`.
pub fn append_utf16(field: &[u8], label: &mut DiskLabel) {
    let units = field.as_chunks().0.iter().copied().map(u16::from_le_bytes);
    for character in char::decode_utf16(units) {
        let character = character.unwrap_or(char::REPLACEMENT_CHARACTER);
        // This cannot fail: `label` has room for three bytes for each UTF-16 code unit.
        let _ = label.extend(&[character.encode_utf8(&mut [0; 4]).as_bytes()]);
    }
}

/// Continues the CRC-32 `crc` over `bytes`. The caller inverts the result if the on-disk format
/// requires that.
#[inline(never)]
pub fn crc32(mut crc: u32, bytes: &[u8]) -> u32 {
    const POLYNOMIAL: u32 = 0xedb8_8320;
    for &byte in bytes {
        crc ^= u32::from(byte);
        for _ in 0..8 {
            crc = (crc >> 1) ^ ((crc & 1) * POLYNOMIAL);
        }
    }
    crc
}

#[cfg(test)]
mod tests {
    extern crate std;
    use std::string::String;
    use std::vec::Vec;

    use super::*;

    #[test]
    fn any_utf16_is_converted_as_std_converts_it() {
        const UNITS: [u16; 6] = [0x61, 0xe9, 0x20ac, 0xd83d, 0xde00, 0xffff];
        let mut random = fastrand::Rng::with_seed(13);
        for length in [512].into_iter().chain(0..200) {
            let units: Vec<u16> = (0..length).map(|_| random.choice(UNITS).unwrap()).collect();
            let field: Vec<u8> = units.iter().flat_map(|unit| unit.to_le_bytes()).collect();
            let mut label = DiskLabel::new([0; _]);
            append_utf16(&field, &mut label);
            assert_eq!(label.bytes(), String::from_utf16_lossy(&units).as_bytes());
        }
    }

    #[test]
    fn the_crc_has_the_standard_check_value() {
        assert_eq!(!crc32(!0, b"123456789"), 0xcbf4_3926);
    }
}
