//! Reading fields from binary formats.

/// Returns the `N` bytes at `offset`, or `None` if `bytes` is too short.
pub fn field<const N: usize>(bytes: &[u8], offset: usize) -> Option<[u8; N]> {
    bytes.get(offset..)?.first_chunk().copied()
}
