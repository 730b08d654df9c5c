//! Inspecting a program, and finding the interpreters and libraries that it needs to start.

mod dependency;
mod executable;
mod libraries;
mod loader;
mod rooted;

pub use dependency::Dependency;
pub use executable::{Program, ProgramOrigin};
