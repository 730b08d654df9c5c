//! The layout that all frames (protocol messages) share: a header, and then a payload.

use super::field::Sink;

/// The size of a header: a kind byte, and the payload's length in three little-endian bytes.
pub const HEADER: usize = 4;
/// The size of the longest payload.
pub const MAX_PAYLOAD: usize = 128 << 10;
/// The lowest optional kind. A receiver skips an unknown frame of this kind or higher. An unknown
/// frame of a lower kind is an error.
pub const FIRST_OPTIONAL: u8 = 128;

/// One kind of frame, whose fields may borrow from a payload that lives for `'a`.
pub trait Frame<'a>: Sized {
    /// The first byte of the header.
    const KIND: u8;

    /// Decodes the fields. A missing field decodes as zero or empty, and bytes after the last field
    /// are ignored. Either side can therefore add fields at the end.
    fn read_payload(payload: &'a [u8]) -> Self;

    /// Encodes the fields, and passes them to `sink` in order.
    fn write_payload(&self, sink: Sink<'_>);

    /// Returns only the header, for a sender that appends a payload of `length` bytes itself, for
    /// example by reading a file directly into its send buffer.
    fn header(length: usize) -> [u8; HEADER] {
        header(Self::KIND, length)
    }

    /// Appends the encoded frame to `buffer`, such as a `Vec<u8>`. The caller must keep the payload
    /// within [`MAX_PAYLOAD`].
    fn append_to(&self, buffer: &mut impl for<'b> Extend<&'b u8>) {
        let mut length = 0;
        self.write_payload(&mut |piece| length += piece.len());
        buffer.extend(&Self::header(length));
        self.write_payload(&mut |piece| buffer.extend(piece));
    }
}

/// Returns the header for a frame of this `kind` with a payload of `length` bytes.
pub fn header(kind: u8, length: usize) -> [u8; HEADER] {
    let [low, middle, high, ..] = length.to_le_bytes();
    [kind, low, middle, high]
}

/// The error for a header whose payload length exceeds [`MAX_PAYLOAD`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OversizedFrame;

/// A complete frame whose payload has not been decoded yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UndecodedFrame<'a> {
    /// The first byte of the header, which identifies the frame's type.
    pub kind: u8,
    /// The encoded fields.
    pub payload: &'a [u8],
}

/// Returns the frame at the start of `bytes`, or `None` if that frame is still incomplete.
///
/// # Errors
///
/// Fails if the header announces a payload longer than [`MAX_PAYLOAD`].
pub fn split(bytes: &[u8]) -> Result<Option<UndecodedFrame<'_>>, OversizedFrame> {
    let Some((&[kind, low, middle, high], rest)) = bytes.split_first_chunk() else {
        return Ok(None);
    };
    let length = u32::from_le_bytes([low, middle, high, 0]) as usize;
    if length > MAX_PAYLOAD {
        return Err(OversizedFrame);
    }
    Ok(rest
        .get(..length)
        .map(|payload| UndecodedFrame { kind, payload }))
}
