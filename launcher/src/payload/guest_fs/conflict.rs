//! The error for two settings that need the same guest path.

use std::fmt::Display;

use crate::error::Error;

/// The reason why a file or a mount cannot go to the guest path where it is needed.
#[derive(Debug, PartialEq, Eq)]
pub struct PathConflict {
    /// The option that already occupies the path, as shown in error messages, such as
    /// `-share etc:/etc`.
    obstacle: String,
    cause: String,
}

impl PathConflict {
    pub(super) fn new(obstacle: &str, cause: impl Display) -> Self {
        Self {
            obstacle: obstacle.into(),
            cause: cause.to_string(),
        }
    }

    /// Converts the conflict into an error for the user. The message names `setting`, the option
    /// that needed the path, and the option that already occupies the path.
    pub fn refusing(self, setting: &str) -> Error {
        let remedy = if self.obstacle.starts_with("-share") {
            "mount the share at another guest path, with -share HOST:GUEST"
        } else {
            "change one of the two, so that they use different guest paths"
        };
        let both = format!("{setting} with {}", self.obstacle);
        Error::new("use", both, self.cause).with_remedy(remedy)
    }
}
