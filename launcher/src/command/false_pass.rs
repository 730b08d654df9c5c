//! Keeping a test tool from reporting a pass when the launcher has not run the tests.

use crate::error::{Error, Result};
use crate::inspect::runner::is_started_by_test_tool;
use crate::settings::ProgramSpec;

/// Fails if `go test`, `cargo test` or nextest has started the launcher. Call this after handling a
/// `flag`, such as `-help`, that keeps `program` from running. Without the failure, the launcher
/// would exit with 0, and the test tool would report a pass although no test has run.
pub fn refuse_pass_without_tests(flag: &str, program: &ProgramSpec) -> Result<()> {
    if is_started_by_test_tool(program) {
        return Err(no_tests_error(flag));
    }
    Ok(())
}

/// Returns the error which says that no tests have run because of `flag`, such as `-help`.
pub fn no_tests_error(flag: &str) -> Error {
    let cause = format!("{flag} ran in place of the tests");
    Error::new("pass", "the run", cause).with_remedy(format!("remove {flag} to run them"))
}
