//! Defines the errors of HTTP requests, and retries a request after a transient error.

use std::fmt::Display;
use std::io;
use std::time::Duration;

use crate::cancel;
use crate::error::Error;

const MAX_ATTEMPTS: u32 = 4;
const FIRST_DELAY: Duration = Duration::from_millis(200);
const MAX_DELAY: Duration = Duration::from_secs(30);

/// The result of an HTTP request, or of a step of a download.
pub type FetchResult<T> = Result<T, FetchError>;

/// An error during a download, which also says whether a retry may succeed.
pub struct FetchError {
    cause: String,
    remedy: Option<String>,
    /// The I/O error behind the failure, which becomes the source of the launcher's error.
    source: Option<io::Error>,
    pub kind: FetchErrorKind,
}

/// Whether a failed download is worth retrying.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FetchErrorKind {
    /// A retry may succeed, after at least this delay.
    Transient(Duration),
    /// A retry would fail in the same way.
    Permanent,
    /// The server's TLS certificate is not trusted. This is permanent too.
    Certificate,
}

impl FetchError {
    pub fn new(kind: FetchErrorKind, cause: impl Display) -> Self {
        Self {
            cause: cause.to_string(),
            remedy: None,
            source: None,
            kind,
        }
    }

    pub fn permanent(cause: impl Display) -> Self {
        Self::new(FetchErrorKind::Permanent, cause)
    }

    pub fn transient(cause: impl Display) -> Self {
        Self::new(FetchErrorKind::Transient(Duration::ZERO), cause)
    }

    pub fn with_remedy(self, remedy: impl Display) -> Self {
        Self {
            remedy: Some(remedy.to_string()),
            ..self
        }
    }

    pub fn with_source(self, source: io::Error) -> Self {
        Self {
            source: Some(source),
            ..self
        }
    }

    /// Converts this error into the launcher's general error type, with the message "cannot fetch
    /// SOURCE: CAUSE".
    pub fn into_error(self, source: impl Display) -> Error {
        let mut error = Error::sanitized("fetch", source, self.cause);
        if let Some(io_error) = self.source {
            error = error.with_source(io_error);
        }
        match self.remedy {
            Some(remedy) => error.with_remedy(remedy),
            None => error,
        }
    }
}

/// Calls `attempt`, and repeats it after each transient error with exponential backoff, for at most
/// [`MAX_ATTEMPTS`] calls in all.
pub fn retrying<T>(mut attempt: impl FnMut() -> FetchResult<T>) -> FetchResult<T> {
    let mut delay = FIRST_DELAY;
    for _ in 1..MAX_ATTEMPTS {
        match attempt() {
            Err(FetchError {
                kind: FetchErrorKind::Transient(retry_after),
                ..
            }) => {
                cancel::sleep(retry_after.clamp(delay, MAX_DELAY))
                    .map_err(FetchError::permanent)?;
            }
            result => return result,
        }
        delay *= 2;
    }
    attempt()
}
