//! Reading fields from binary formats.

/// Returns the `N` bytes at `offset`, or `None` if `bytes` is too short.
pub fn field<const N: usize>(bytes: &[u8], offset: usize) -> Option<[u8; N]> {
    bytes.get(offset..)?.first_chunk().copied()
}

/// Returns the `length` bytes at `offset`, or no bytes if `block` is too short.
#[inline(never)]
pub fn bytes_at(block: &[u8], offset: usize, length: usize) -> &[u8] {
    let rest = block.get(offset..).unwrap_or_default();
    rest.get(..length).unwrap_or_default()
}

/// Returns the little-endian number of `length` bytes at `offset`, or 0 if `block` is too short.
#[inline(never)]
pub fn number_at(block: &[u8], offset: usize, length: usize) -> u64 {
    let bytes = bytes_at(block, offset, length).iter().rev();
    bytes.fold(0, |number, &byte| number << 8 | u64::from(byte))
}
