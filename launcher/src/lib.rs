//! Run a program in a fresh Linux guest as if it were a process.
#![allow(dead_code, unused_imports)]

mod arch;
mod cache;
mod error;
#[cfg(feature = "image")]
pub mod image;
mod janitor;
mod qemu;
mod settings;

pub use arch::Arch;
pub use error::{Error, ErrorKind, Result};
