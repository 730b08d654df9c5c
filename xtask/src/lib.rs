//! The tasks of `cargo xtask`, and the helpers that the end-to-end tests share with them.

// The modules that implement the subcommands of `cargo xtask`.
pub mod bench;
pub mod boot;
pub mod dist;
pub mod fuzz;
pub mod lint;
pub mod run;
pub mod showcase;
pub mod soak;
pub mod test;

// Support code for the subcommands: `build` uses `tools`, and every module uses `workspace`.
pub mod build;
pub mod standby;
pub mod tools;
pub mod workspace;

// Re-exports that give the end-to-end tests shorter paths.
pub use build::{cross, example, guests, harness, init, kernels, projects};
pub use tools::{debian, packages};

/// The helpers that the tests of `image-runner` use.
pub mod image {
    pub use crate::build::kernels;
}

/// An empty type that exists only to carry docs/library.md as its documentation, so that the
/// examples on that page run as doctests.
#[cfg(doctest)]
#[doc = include_str!("../../docs/library.md")]
struct LibraryPage;
