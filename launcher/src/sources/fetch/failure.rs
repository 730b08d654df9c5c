//! A request that has failed, and whether it is worth making again.

use std::fmt::Display;
use std::io;
use std::time::Duration;

use crate::error::Error;

const ATTEMPTS: u32 = 4;
const FIRST_PAUSE: Duration = Duration::from_millis(200);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

pub type Fetched<T> = Result<T, Failure>;

pub struct Failure {
    cause: String,
    remedy: Option<String>,
    /// The I/O error behind the failure, which becomes the source of the launcher's error.
    source: Option<io::Error>,
    pub kind: Kind,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// It may work the next time, after at least this pause.
    Passing(Duration),
    Lasting,
    /// The server's certificate is not trusted.
    Certificate,
}

impl Failure {
    pub fn new(kind: Kind, cause: impl Display) -> Self {
        Self {
            cause: cause.to_string(),
            remedy: None,
            source: None,
            kind,
        }
    }

    pub fn lasting(cause: impl Display) -> Self {
        Self::new(Kind::Lasting, cause)
    }

    pub fn passing(cause: impl Display) -> Self {
        Self::new(Kind::Passing(Duration::ZERO), cause)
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

    pub fn about(self, source: impl Display) -> Error {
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

/// Repeats `attempt` while its failure may pass, with growing pauses.
pub fn retrying<T>(mut attempt: impl FnMut() -> Fetched<T>) -> Fetched<T> {
    let mut pause = FIRST_PAUSE;
    for _ in 1..ATTEMPTS {
        match attempt() {
            Err(Failure {
                kind: Kind::Passing(asked),
                ..
            }) => {
                std::thread::sleep(asked.clamp(pause, LONGEST_PAUSE));
            }
            settled => return settled,
        }
        pause *= 2;
    }
    attempt()
}
