//! The crate's error type, which is a small `Copy` value and needs no allocator.

use core::fmt;
use core::num::NonZeroU8;

use rustix::io::Errno;

use super::bytes::AsBytes;
use super::decimal::Decimal;
use super::errno;

/// The result of any fallible call in this crate, and of each [step](crate::step()) of an init.
pub type Result<T = (), E = Error> = core::result::Result<T, E>;

/// The longest object name that an error stores. This keeps `Error` under 128 bytes, the size at
/// which clippy's `result_large_err` would warn about every user's steps.
const MAX_OBJECT: usize = 84;
/// The `errno` of an error that did not come from the kernel.
const NO_ERRNO: u16 = 0;

/// The error of every fallible call in this crate. It holds the action that failed, the object of
/// that action (such as a path), the errno, and the name of the init's [step](crate::step()) in
/// which the failure happened.
///
/// An error prints as `step "mount": cannot mount /proc: ENODEV (19)`. If the object's name is
/// longer than 84 bytes, only its end is kept, after a leading `...`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Error {
    step: &'static str,
    action: &'static str,
    object: ObjectName,
    errno: u16,
}

/// The path or name that an error is about, truncated at the front to `MAX_OBJECT` bytes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct ObjectName {
    bytes: [u8; MAX_OBJECT],
    /// The name's length plus one. Because this field is never zero, the compiler can use zero to
    /// represent `Ok` in a `Result`, which then needs no separate tag.
    end: NonZeroU8,
}

impl ObjectName {
    pub fn new(name: &[u8]) -> Self {
        let excess = name.len().saturating_sub(MAX_OBJECT);
        let kept = name.get(excess..).unwrap_or_default();
        let mut bytes = [0; MAX_OBJECT];
        for (to, from) in bytes.iter_mut().zip(kept) {
            *to = *from;
        }
        if excess > 0 {
            bytes[..3].copy_from_slice(b"...");
        }
        Self {
            bytes,
            end: NonZeroU8::MIN.saturating_add(kept.len() as u8),
        }
    }

    pub fn as_bytes(&self) -> &[u8] {
        let length = usize::from(self.end.get() - 1);
        self.bytes.get(..length).unwrap_or_default()
    }
}

impl Error {
    /// Creates the error "cannot `action` `object`", for use in your own steps.
    pub fn new(action: &'static str, object: impl AsBytes) -> Self {
        Self::from_parts(action, object.as_text_bytes(), NO_ERRNO)
    }

    /// Attaches an errno to the error. See
    /// [`errno(3)`](https://man7.org/linux/man-pages/man3/errno.3.html).
    pub fn with_errno(self, errno: i32) -> Self {
        Self {
            errno: errno as u16,
            ..self
        }
    }

    pub(crate) fn os(action: &'static str, object: &[u8], errno: Errno) -> Self {
        Self::from_parts(action, object, errno.raw_os_error() as u16)
    }

    #[inline(never)]
    fn from_parts(action: &'static str, name: &[u8], errno: u16) -> Self {
        Self {
            step: "",
            action,
            object: ObjectName::new(name),
            errno,
        }
    }

    pub(crate) fn in_step(self, step: &'static str) -> Self {
        Self { step, ..self }
    }

    /// Returns the name of the step that failed. The name is empty until the step has returned the
    /// error to [`run`](crate::run).
    pub fn step(&self) -> &'static str {
        self.step
    }

    /// Returns the path or name that the action failed on.
    pub fn object(&self) -> &[u8] {
        self.object.as_bytes()
    }

    /// Returns the errno, if the error has one.
    pub fn errno(&self) -> Option<i32> {
        (self.errno != NO_ERRNO).then_some(self.errno.into())
    }

    /// Returns whether the error has this `errno`.
    ///
    /// ```
    /// use sysinit::{Errno, fs::File};
    ///
    /// assert!(File::open("/no/such/file").is_err_and(|error| error.is(Errno::NOENT)));
    /// ```
    pub fn is(&self, errno: Errno) -> bool {
        i32::from(self.errno) == errno.raw_os_error()
    }

    /// Calls `consume` with the error message as a list of byte strings, and returns its result.
    /// Unlike `Display`, this method links no formatting code into an init, and does not escape
    /// invalid UTF-8.
    ///
    /// ```
    /// let error = sysinit::Error::new("find", "a disk");
    /// assert_eq!(error.message_pieces(|pieces| pieces.concat()), b"cannot find a disk");
    /// ```
    #[doc(alias = "spell")]
    pub fn message_pieces<T>(&self, consume: impl FnOnce(&[&[u8]]) -> T) -> T {
        const STEP_PIECES: usize = 3;
        const ERRNO_PIECES: usize = 6;
        let number = Decimal::new(self.errno.into());
        let all: [&[u8]; _] = [
            // The name of the step: `STEP_PIECES` pieces.
            b"step \"",
            self.step.as_bytes(),
            b"\": ",
            // The action and its object.
            b"cannot ",
            self.action.as_bytes(),
            b" ",
            self.object(),
            // The errno's name and number: `ERRNO_PIECES` pieces.
            b": ",
            errno::PREFIX.as_bytes(),
            errno::name(self.errno),
            b" (",
            number.as_bytes(),
            b")",
        ];
        let mut wanted = 0..all.len();
        if self.step.is_empty() {
            wanted.start += STEP_PIECES;
        }
        if self.errno == NO_ERRNO {
            wanted.end -= ERRNO_PIECES;
        }
        consume(all.get(wanted).unwrap_or_default())
    }

    /// An older name of [`message_pieces`](Self::message_pieces).
    #[doc(hidden)]
    #[inline(always)]
    pub fn spell<T>(&self, consume: impl FnOnce(&[&[u8]]) -> T) -> T {
        self.message_pieces(consume)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.message_pieces(|pieces| {
            for chunk in pieces.iter().flat_map(|piece| piece.utf8_chunks()) {
                write!(f, "{}{}", chunk.valid(), chunk.invalid().escape_ascii())?;
            }
            Ok(())
        })
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl core::error::Error for Error {}

#[cfg(feature = "std")]
impl From<Error> for std::io::Error {
    fn from(error: Error) -> Self {
        let kind = match error.errno() {
            Some(errno) => Self::from_raw_os_error(errno).kind(),
            None => std::io::ErrorKind::Other,
        };
        Self::new(kind, error)
    }
}

/// Converts the errno of a failed system call, such as one made through [`rustix`],
/// into an [`Error`] that names the action and its object.
///
/// ```
/// use sysinit::{Context, rustix};
///
/// let error = rustix::process::chdir(c"/absent").context("enter", "/absent").unwrap_err();
/// assert_eq!(error.to_string(), "cannot enter /absent: ENOENT (2)");
/// ```
pub trait Context<T> {
    /// Converts an errno into the error "cannot `action` `object`".
    ///
    /// # Errors
    ///
    /// Fails exactly when `self` is an error, and keeps its errno.
    fn context(self, action: &'static str, object: impl AsBytes) -> Result<T>;
}

impl<T> Context<T> for rustix::io::Result<T> {
    #[inline(always)]
    fn context(self, action: &'static str, object: impl AsBytes) -> Result<T> {
        match self {
            Ok(value) => Ok(value),
            Err(errno) => Err(Error::os(action, object.as_text_bytes(), errno)),
        }
    }
}

#[cfg(test)]
mod tests {
    extern crate std;
    use std::string::ToString;

    use super::*;

    #[test]
    fn names_step_action_object_and_errno() {
        let error = Error::os("mount", b"/proc", Errno::NODEV);
        assert_eq!(
            error.in_step("disks").to_string(),
            "step \"disks\": cannot mount /proc: ENODEV (19)"
        );
        assert_eq!(
            Error::new("find", b"a\xff").to_string(),
            "cannot find a\\xff"
        );
    }

    #[test]
    fn marks_where_a_long_object_was_cut() {
        let error = Error::new("open", "x".repeat(200).as_str());
        assert_eq!(error.object(), ["...", &"x".repeat(81)].concat().as_bytes());
    }
}
