//! Making a bootable image from an executable, running it in QEMU, and judging how it ended.
//!
//! This is the library behind the `image-runner` command. A run flows one way: a [`Config`] and an
//! executable become a [`Context`], a [`Bootloader`] names the [`Files`], an [`ImageFormat`] writes
//! the [`Image`], a [`Runner`] boots it while [`IoHandler`]s watch its serial port, and its
//! [`Ending`] gives the [`RunResult`].
//!
//! ```no_run
//! use sysinit_launcher::image::{self, PatternResponder};
//!
//! let result = image::builder()
//!     .from_cargo_metadata()?
//!     .executable("target/x86_64-unknown-none/debug/kernel")
//!     .io_handler(PatternResponder::new().on_pattern("login:", "root\n"))
//!     .run_with_result()?;
//! assert!(result.success());
//! # Ok::<(), sysinit_launcher::Error>(())
//! ```

// What a run starts from.
mod config;
mod context;
mod executable;
mod project;

// The stages. Each is a trait, with the built-in kinds beside it.
mod bootloader;
mod format;
mod run;

// What drives the stages.
mod builder;
mod cli;
mod harness;
mod libtest;
mod making;
mod pipeline;

// What they share.
mod alarm;
mod files;
mod print;
mod spelling;
mod store;
mod template;
mod text;
mod tool;

use std::fmt::Display;

pub use bootloader::Bootloader;
pub use builder::{Builder, builder};
#[doc(hidden)]
pub use cli::main;
pub use config::{BootType, Config};
pub use context::Context;
pub use files::Files;
pub use format::{Image, ImageFormat, Medium};
pub use pipeline::ImageRunner;
pub use run::{
    CaptureHandler, Ending, IoAction, IoHandler, PatternResponder, RunResult, Runner, TeeHandler,
};

use crate::error::Error;

/// The error "cannot ACTION OBJECT: CAUSE", for those who implement this module's traits.
pub fn error(action: &str, object: impl Display, cause: impl Display) -> Error {
    Error::new(action, object, cause.to_string())
}
