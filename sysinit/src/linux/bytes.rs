//! The trait for arguments that are paths, names or values.

use core::ffi::CStr;

/// A path, name or value that can be borrowed as bytes: `str`, `CStr` or a byte string. With the
/// feature `alloc`, also `String`, `CString` and `Vec<u8>`. With `std`, also `Path`, `OsStr` and
/// their owned forms.
pub trait AsBytes {
    /// Returns the bytes, without a terminating NUL.
    fn as_text_bytes(&self) -> &[u8];
}

impl<T: AsBytes + ?Sized> AsBytes for &T {
    fn as_text_bytes(&self) -> &[u8] {
        T::as_text_bytes(self)
    }
}

impl<const N: usize> AsBytes for [u8; N] {
    fn as_text_bytes(&self) -> &[u8] {
        self
    }
}

impl AsBytes for [u8] {
    fn as_text_bytes(&self) -> &[u8] {
        self
    }
}

impl AsBytes for str {
    fn as_text_bytes(&self) -> &[u8] {
        self.as_bytes()
    }
}

impl AsBytes for CStr {
    fn as_text_bytes(&self) -> &[u8] {
        self.to_bytes()
    }
}

#[cfg(feature = "alloc")]
mod with_alloc {
    use alloc::ffi::CString;
    use alloc::string::String;
    use alloc::vec::Vec;

    use super::AsBytes;

    impl AsBytes for Vec<u8> {
        fn as_text_bytes(&self) -> &[u8] {
            self
        }
    }

    impl AsBytes for String {
        fn as_text_bytes(&self) -> &[u8] {
            self.as_bytes()
        }
    }

    impl AsBytes for CString {
        fn as_text_bytes(&self) -> &[u8] {
            self.as_bytes()
        }
    }
}

#[cfg(feature = "std")]
mod with_std {
    use std::ffi::{OsStr, OsString};
    use std::path::{Path, PathBuf};

    use super::AsBytes;

    impl AsBytes for OsStr {
        fn as_text_bytes(&self) -> &[u8] {
            self.as_encoded_bytes()
        }
    }

    impl AsBytes for OsString {
        fn as_text_bytes(&self) -> &[u8] {
            self.as_encoded_bytes()
        }
    }

    impl AsBytes for Path {
        fn as_text_bytes(&self) -> &[u8] {
            self.as_os_str().as_encoded_bytes()
        }
    }

    impl AsBytes for PathBuf {
        fn as_text_bytes(&self) -> &[u8] {
            self.as_os_str().as_encoded_bytes()
        }
    }
}
