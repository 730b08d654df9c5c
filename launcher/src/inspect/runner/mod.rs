//! What a test tool expects of the launcher when that is its runner.

pub mod cargo;
mod cargo_layout;
mod coverage;
pub mod go;
mod requirements;

use std::path::Path;

pub use self::requirements::{OutputRequest, PathArgument, Runner};
use super::program::Program;
use crate::settings::ProgramSpec;

/// `workdir` is the directory that `-workdir` names.
pub fn detect(spec: &ProgramSpec, workdir: Option<&Path>, program: &Program) -> Runner {
    if !spec.as_runner {
        Runner::default()
    } else if program.is_go {
        go::runner(spec, workdir, &program.path)
    } else {
        cargo::runner(&program.path)
    }
}
