//! The tasks of `cargo xtask`, and the helpers that the end-to-end tests share with them.

// The tasks.
pub mod bench;
pub mod boot;
pub mod dist;
pub mod fuzz;
pub mod lint;
pub mod run;
pub mod showcase;
pub mod soak;
pub mod test;

// The tasks' support code: `build` uses `tools`, and every module uses `workspace`.
pub mod build;
pub mod standby;
pub mod tools;
pub mod workspace;

// Short names for the tests.
pub use build::{cross, example, guests, harness, init, kernels, projects};
pub use tools::{debian, packages};

/// The helpers that the tests of `image-runner` use.
pub mod image {
    pub use crate::build::kernels;
}

/// Makes the examples in docs/library.md run as doctests.
#[cfg(doctest)]
#[doc = include_str!("../../docs/library.md")]
struct LibraryPage;
