//! The encoding of numbers, strings and bytes in the payload of a frame (a protocol message).

use core::ffi::CStr;
use core::fmt;
use core::net::Ipv4Addr;

/// A callback that receives the pieces of an encoded payload, in order.
pub type Sink<'a> = &'a mut dyn FnMut(&[u8]);

/// A type that a frame's field can have.
pub trait Field<'a> {
    /// Decodes the field from the front of `payload`, and advances `payload` past it. A missing
    /// field decodes as zero or empty.
    fn read(payload: &mut &'a [u8]) -> Self;

    /// Encodes the field, and passes the bytes to `sink`.
    fn write(&self, sink: Sink<'_>);
}

/// Encoded as 32 bits, little-endian.
impl Field<'_> for u32 {
    fn read(payload: &mut &[u8]) -> Self {
        let (number, rest) = payload.split_first_chunk().unwrap_or((&[0; 4], &[]));
        *payload = rest;
        Self::from_le_bytes(*number)
    }

    fn write(&self, sink: Sink<'_>) {
        sink(&self.to_le_bytes());
    }
}

/// Encoded as a `u32`, but a missing field decodes as `None` instead of zero.
impl Field<'_> for Option<u32> {
    fn read(payload: &mut &[u8]) -> Self {
        let is_present = payload.len() >= size_of::<u32>();
        let number = u32::read(payload);
        is_present.then_some(number)
    }

    fn write(&self, sink: Sink<'_>) {
        if let Some(number) = self {
            number.write(sink);
        }
    }
}

/// Encoded as 64 bits, little-endian.
impl Field<'_> for u64 {
    fn read(payload: &mut &[u8]) -> Self {
        let low = u32::read(payload);
        let high = u32::read(payload);
        Self::from(high) << 32 | Self::from(low)
    }

    fn write(&self, sink: Sink<'_>) {
        sink(&self.to_le_bytes());
    }
}

/// Encoded as a `u32`. Any value other than 0 is true.
impl Field<'_> for bool {
    fn read(payload: &mut &[u8]) -> Self {
        u32::read(payload) != 0
    }

    fn write(&self, sink: Sink<'_>) {
        u32::from(*self).write(sink);
    }
}

/// Encoded as a `u32` whose most significant byte is the address's first octet.
impl Field<'_> for Ipv4Addr {
    fn read(payload: &mut &[u8]) -> Self {
        Self::from_bits(u32::read(payload))
    }

    fn write(&self, sink: Sink<'_>) {
        self.to_bits().write(sink);
    }
}

/// Raw bytes extend to the end of the payload, so they can only be a frame's last field.
impl<'a> Field<'a> for &'a [u8] {
    fn read(payload: &mut &'a [u8]) -> Self {
        core::mem::take(payload)
    }

    fn write(&self, sink: Sink<'_>) {
        sink(self);
    }
}

/// A string field, such as a path or a name. It is NUL-terminated on the wire.
///
/// A sender converts bytes, a `str` or a `CStr` with `into`. The source must contain no interior
/// NUL. A receiver can pass the string to a system call without copying it.
#[derive(Clone, Copy, Default)]
pub struct Text<'a> {
    /// The string's bytes, including the terminating NUL if the source had one.
    stored: &'a [u8],
}

impl<'a> Text<'a> {
    /// Returns the string without its NUL.
    pub fn as_bytes(self) -> &'a [u8] {
        self.stored.strip_suffix(b"\0").unwrap_or(self.stored)
    }

    /// Returns the string with its NUL. A `Text` that was converted from bytes or a `str`, and not
    /// decoded from a frame, has no NUL, and yields an empty string.
    pub fn as_c_str(self) -> &'a CStr {
        CStr::from_bytes_until_nul(self.stored).unwrap_or_default()
    }
}

impl<'a> Field<'a> for Text<'a> {
    fn read(payload: &mut &'a [u8]) -> Self {
        let text = CStr::from_bytes_until_nul(payload).unwrap_or_default();
        *payload = payload.get(text.count_bytes() + 1..).unwrap_or_default();
        text.into()
    }

    fn write(&self, sink: Sink<'_>) {
        sink(self.as_bytes());
        sink(b"\0");
    }
}

impl<'a> From<&'a [u8]> for Text<'a> {
    fn from(bytes: &'a [u8]) -> Self {
        Self { stored: bytes }
    }
}

impl<'a> From<&'a str> for Text<'a> {
    fn from(text: &'a str) -> Self {
        text.as_bytes().into()
    }
}

impl<'a> From<&'a CStr> for Text<'a> {
    fn from(text: &'a CStr) -> Self {
        text.to_bytes_with_nul().into()
    }
}

impl PartialEq for Text<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.as_bytes() == other.as_bytes()
    }
}

impl Eq for Text<'_> {}

impl fmt::Debug for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{}\"", self.as_bytes().escape_ascii())
    }
}
