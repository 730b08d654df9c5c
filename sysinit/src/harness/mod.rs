//! Tests for code without `std`: inits on Linux, and kernels on bare metal.
//!
//! Set `harness = false` for the target in `Cargo.toml`. Then [`tests!`] declares tests in any
//! module, and [`main!`] supplies the entry point and the panic handler:
//!
//! ```no_run
//! #![no_std]
//! #![no_main]
//!
//! sysinit::harness::main!();
//!
//! sysinit::harness::tests! {
//!     fn adds() {
//!         assert_eq!(1 + 1, 2);
//!     }
//! }
//! ```
//!
//! A program that has its own entry point calls [`Suite::run`] from there, and calls [`panicked`]
//! from its panic handler.
//!
//! The test binary accepts libtest's arguments and prints libtest's format. On Linux, each test
//! runs in its own process. On bare metal, the tests share the machine, and a panic aborts its test
//! without running any destructor.

mod boot;
#[allow(unsafe_code)]
mod heap;
mod macros;
mod options;
mod outcome;
mod platform;
#[allow(unsafe_code)]
mod registry;
mod report;
mod suite;
mod text;

pub use boot::Boot;
pub use platform::panicked;
pub use suite::Suite;

#[doc(inline)]
pub use crate::{
    __harness_heap as heap, __harness_main as main, __harness_println as println,
    __harness_tests as tests,
};

/// Items that the expansions of the harness's macros refer to. Not part of the API.
#[doc(hidden)]
pub mod __private {
    pub use super::heap::Heap;
    pub use super::outcome::TestReturnValue;
    pub use super::platform::{boot, print_line};
    pub use super::registry::TestCase;
}
