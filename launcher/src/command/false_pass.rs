//! Keeping a test tool from reporting a pass when the launcher has not run the tests.

use crate::error::{Error, Result};
use crate::inspect::runner::is_started_by_test_tool;
use crate::settings::ProgramSpec;

/// Fails if `go test`, `cargo test` or nextest has started the launcher. Call this when `flag` has
/// done its work in place of running `program`, since those tools take status 0 for passed tests.
pub fn refuse_pass_without_tests(flag: &str, program: &ProgramSpec) -> Result<()> {
    if is_started_by_test_tool(program) {
        return Err(no_tests_error(flag));
    }
    Ok(())
}

/// Returns the error for a run in which `flag` has replaced the tests.
pub fn no_tests_error(flag: &str) -> Error {
    let cause = format!("{flag} ran in place of the tests");
    Error::new("pass", "the run", cause).with_remedy(format!("remove {flag} to run them"))
}
