//! The launcher's error type. Its message names the action that failed, the object of that action,
//! the cause and, where there is one, the remedy.

use std::error::Error as StdError;
use std::fmt::{self, Display};
use std::io;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use rustix::io::Errno;

/// A `Result` whose error type defaults to the launcher's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The cause of a failure: any error value, or a plain string.
pub(crate) type BoxedCause = Box<dyn StdError + Send + Sync>;

/// The category of an [`Error`], for callers that handle some failures differently.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The settings, an input file or the host are at fault.
    Host,
    /// The program, its interpreter or one of its libraries does not exist.
    NotFound,
    /// The program exists and cannot be executed.
    NotExecutable,
    /// The guest or QEMU failed.
    Guest,
    /// The guest ran out of memory.
    OutOfMemory,
    /// The caller cancelled the run, with a [`CancelToken`](crate::CancelToken).
    Cancelled,
}

/// A failure of the launcher or the guest. A program that fails or crashes is not an error, but an
/// [`Outcome`](crate::Outcome).
///
/// The message is complete, and includes the cause. If an I/O operation failed on the host,
/// [`source`](StdError::source) also returns its [`io::Error`], with the errno if there is one.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    /// Lines of another program's output, which are printed below the message.
    quoted: Vec<String>,
    remedy: Option<String>,
    /// The I/O error that caused the failure. It is wrapped because [`Error`] must be `Clone` and
    /// unwind safe, and `io::Error` is neither. The value is never modified, so a panic cannot
    /// leave it inconsistent.
    source: Option<Arc<AssertUnwindSafe<io::Error>>>,
}

impl Error {
    /// Creates an error with the message "cannot ACTION OBJECT: CAUSE". Pass the original error as
    /// `cause`, not its text, so that its errno is kept.
    pub(crate) fn new(action: &str, object: impl Display, cause: impl Into<BoxedCause>) -> Self {
        let cause = cause.into();
        Self::described(action, object, &cause).with_source(cause)
    }

    /// Like [`Self::new`], for a cause whose text may quote untrusted data, such as a file name in
    /// an archive. Control characters in that text are replaced.
    pub(crate) fn sanitized(
        action: &str,
        object: impl Display,
        cause: impl Into<BoxedCause>,
    ) -> Self {
        let cause = cause.into();
        Self::described(action, object, &printable(&cause.to_string())).with_source(cause)
    }

    /// Creates an error with the message "cannot ACTION OBJECT: CAUSE". The message omits the "(os
    /// error N)" that `io::Error` appends to its text.
    fn described(action: &str, object: impl Display, cause: &dyn Display) -> Self {
        let cause = cause.to_string();
        let cause = cause
            .rfind(" (os error ")
            .map_or(&*cause, |end| &cause[..end]);
        Self {
            kind: ErrorKind::Host,
            message: format!("cannot {action} {object}: {cause}"),
            quoted: Vec::new(),
            remedy: None,
            source: None,
        }
    }

    /// Keeps the I/O error behind `cause` as this error's source. The message does not change.
    pub(crate) fn with_source(mut self, cause: impl Into<BoxedCause>) -> Self {
        let cause = cause.into();
        let io_error = match errno_of(&*cause) {
            Some(errno) => Ok(io::Error::from_raw_os_error(errno)),
            None => cause.downcast().map(|io_error| *io_error),
        };
        self.source = match io_error {
            Ok(io_error) => Some(Arc::new(AssertUnwindSafe(io_error))),
            Err(other) => other.downcast::<Self>().ok().and_then(|inner| inner.source),
        };
        self
    }

    pub(crate) fn with_kind(mut self, kind: ErrorKind) -> Self {
        self.kind = kind;
        self
    }

    pub(crate) fn with_remedy(mut self, remedy: impl Display) -> Self {
        self.remedy = Some(remedy.to_string());
        self
    }

    /// Appends the output of another program, such as QEMU or the guest's kernel, as a quotation.
    pub(crate) fn quoting(mut self, text: &str) -> Self {
        self.quoted.extend(
            text.lines()
                .filter(|line| !line.trim().is_empty())
                .map(printable),
        );
        self
    }

    /// Returns whether a write on the host failed because a disk or a quota is full.
    pub(crate) fn is_disk_full(&self) -> bool {
        matches!(errno_of(self), Some(libc::ENOSPC | libc::EDQUOT))
    }

    /// Returns the category of this failure.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Returns the exit status of the `launcher` command for this failure: 126, 127 or 255.
    pub fn status(&self) -> u8 {
        match self.kind {
            ErrorKind::NotExecutable => 126,
            ErrorKind::NotFound => 127,
            _ => 255,
        }
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)?;
        for line in &self.quoted {
            write!(f, "\n  | {line}")?;
        }
        if let Some(remedy) = &self.remedy {
            write!(f, "\n{remedy}")?;
        }
        Ok(())
    }
}

impl StdError for Error {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        Some(&self.source.as_deref()?.0)
    }
}

/// Returns the errno of the system call behind `error`, however many other errors wrap it.
fn errno_of(error: &(dyn StdError + 'static)) -> Option<i32> {
    if let Some(errno) = error.downcast_ref::<Errno>() {
        return Some(errno.raw_os_error());
    }
    match error.downcast_ref::<io::Error>() {
        // Use `get_ref` to reach the error inside an `io::Error`, because `source` skips it.
        Some(error) => error.raw_os_error().or_else(|| errno_of(error.get_ref()?)),
        None => errno_of(error.source()?),
    }
}

/// Copies an I/O error's errno, or else its kind and text. `io::Error` is not `Clone`.
pub(crate) fn clone_io_error(error: &io::Error) -> io::Error {
    match errno_of(error) {
        Some(errno) => io::Error::from_raw_os_error(errno),
        None => io::Error::new(error.kind(), error.to_string()),
    }
}

/// Returns one line of untrusted text with its control characters replaced by `?`, so that the line
/// cannot send escape sequences to the user's terminal.
pub(crate) fn printable(line: &str) -> String {
    line.trim_end()
        .chars()
        .map(|c| if c.is_control() && c != '\t' { '?' } else { c })
        .collect()
}

/// Converts the error of any `Result` into an [`Error`], by naming the action and its object.
pub(crate) trait Context<T> {
    fn context(self, action: &str, object: impl Display) -> Result<T>;
}

impl<T, E: Into<BoxedCause>> Context<T> for Result<T, E> {
    fn context(self, action: &str, object: impl Display) -> Result<T> {
        self.map_err(|cause| Error::new(action, object, cause))
    }
}

#[cfg(test)]
mod tests {
    use std::panic::{RefUnwindSafe, UnwindSafe};

    use super::*;

    fn io_source(error: &Error) -> Option<&io::Error> {
        error.source()?.downcast_ref()
    }

    #[test]
    fn gives_action_object_cause_quote_and_remedy() {
        let error = Error::new("read", "/k", io::Error::from_raw_os_error(2));
        let error = error.quoting("a\x1b[2J\r\n\nb").with_remedy("pass -kernel");
        assert_eq!(
            error.to_string(),
            "cannot read /k: No such file or directory\n  | a?[2J\n  | b\npass -kernel"
        );
    }

    #[test]
    fn a_full_disk_is_recognised_through_any_wrapping() {
        for errno in [Errno::NOSPC, Errno::DQUOT] {
            let plain = || Error::new("write", "f", errno);
            for error in [
                plain(),
                Error::new("write", "f", io::Error::from(errno)),
                Error::new("write", "f", io::Error::other(io::Error::from(errno))),
                Error::new("unpack", "a", plain()),
                Error::sanitized("unpack", "a", io::Error::other(plain())),
                Error::new("fetch", "u", "the cache is full").with_source(errno),
            ] {
                assert!(error.is_disk_full(), "{error:?}");
                let source = io_source(&error).unwrap();
                assert_eq!(source.raw_os_error(), Some(errno.raw_os_error()));
            }
        }
    }

    #[test]
    fn text_that_mentions_a_full_disk_is_not_one() {
        let text = "No space left on device, quota exceeded";
        assert!(!Error::new("read", text, Errno::NOENT).is_disk_full());
        assert!(!Error::new("fetch", "u", text).quoting(text).is_disk_full());
    }

    #[test]
    fn an_io_error_without_an_errno_is_the_source_and_a_string_is_not() {
        let inner = Error::new("read", "f", io::Error::from(io::ErrorKind::UnexpectedEof));
        let outer = Error::new("unpack", "a", inner);
        let kind = io_source(&outer).map(io::Error::kind);
        assert_eq!(kind, Some(io::ErrorKind::UnexpectedEof));
        assert!(Error::new("use", "-smp", "it is 0").source().is_none());
    }

    #[test]
    fn a_clone_keeps_the_source_and_crosses_threads_and_unwinding() {
        fn duplicate<T: Clone + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>(value: &T) -> T {
            value.clone()
        }
        assert!(duplicate(&Error::new("write", "f", Errno::NOSPC)).is_disk_full());
    }

    #[test]
    fn a_sanitized_cause_has_no_escape_sequence() {
        let error = Error::sanitized("unpack", "a", io::Error::other("bad \x1b[2J"));
        assert_eq!(error.to_string(), "cannot unpack a: bad ?[2J");
    }
}
