//! Detects whether `go test` or cargo has started the launcher to run a test binary, and collects
//! the directories, variables and output files that the test needs in the guest.

pub mod cargo;
pub mod cargo_layout;
mod coverage;
pub mod go;
mod requirements;
mod test_tool;

use std::path::Path;

pub use self::requirements::{OutputRequest, PathArgument, TestToolRequirements};
pub use self::test_tool::is_started_by_test_tool;
use super::program::Program;
use crate::settings::ProgramSpec;

/// Returns the directories, variables and output files that `program` needs because Go or cargo is
/// running it through the launcher. The result is empty if neither tool is. `workdir` is the
/// directory that `-workdir` names.
pub fn detect(
    spec: &ProgramSpec,
    workdir: Option<&Path>,
    program: &Program,
) -> TestToolRequirements {
    if !spec.as_runner {
        TestToolRequirements::default()
    } else if program.is_go {
        go::runner(spec, workdir, &program.path)
    } else {
        cargo::runner(&program.path)
    }
}
