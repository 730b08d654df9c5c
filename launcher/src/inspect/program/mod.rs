//! A program, and the files without which it does not start.

mod dependency;
mod executable;
mod libraries;
mod loader;
mod rooted;

pub use dependency::Dependency;
pub use executable::{Program, ProgramOrigin};
