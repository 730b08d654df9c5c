//! Deciding whether a test passed, from the way in which it ended.

use core::fmt::{Debug, Display};
use core::panic::Location;

use super::registry::TestCase;
use super::text::{self, TruncatingString};

/// Whether the test run as a whole passed or failed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum RunVerdict {
    Pass,
    Fail,
}

/// The result of one test. `location` and `message` describe the failure, and are empty if the test
/// passed.
pub struct TestOutcome {
    pub passed: bool,
    pub cycles: u64,
    pub location: TruncatingString<256>,
    pub message: TruncatingString<2048>,
}

impl TestOutcome {
    pub const PASSED: Self = Self {
        passed: true,
        cycles: 0,
        location: TruncatingString::new(),
        message: TruncatingString::new(),
    };

    pub fn failed(location: impl Display, message: impl Display) -> Self {
        let mut outcome = Self {
            passed: false,
            ..Self::PASSED
        };
        outcome.location.add(location);
        outcome.message.add(message);
        outcome
    }

    pub fn returned(test: &TestCase) -> Self {
        match test.expected_panic {
            None => Self::PASSED,
            Some(_) => Self::failed(test.location, "test did not panic as expected"),
        }
    }

    pub fn panicked(
        test: &TestCase,
        location: Option<&Location<'_>>,
        message: &dyn Display,
    ) -> Self {
        let failed = |message: &dyn Display| match location {
            Some(location) => Self::failed(
                format_args!("{}:{}", location.file(), location.line()),
                message,
            ),
            None => Self::failed(test.location, message),
        };
        match test.expected_panic {
            None => failed(message),
            Some(wanted) if text::contains(message, wanted) => Self::PASSED,
            Some(wanted) => failed(&format_args!(
                "panic did not contain expected string {wanted:?}: {message}"
            )),
        }
    }
}

/// The types that a test function may return.
#[diagnostic::on_unimplemented(
    message = "a test returns `()`, or a `Result<(), E>` whose error has `Debug`"
)]
pub trait TestReturnValue {
    /// Panics if the test returned an error.
    #[track_caller]
    fn check(self);
}

impl TestReturnValue for () {
    fn check(self) {}
}

impl<E: Debug> TestReturnValue for Result<(), E> {
    fn check(self) {
        if let Err(error) = self {
            panic!("Error: {error:?}");
        }
    }
}
