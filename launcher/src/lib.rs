//! Run a program in a fresh Linux guest as if it were a process.
//!
//! ```
//! use sysinit_launcher::Guest;
//!
//! let output = Guest::new("id").arg("-u").kernel("debian:trixie").output()?;
//! assert!(output.outcome.success());
//! assert_eq!(output.stdout, b"0\n");
//! # Ok::<(), sysinit_launcher::Error>(())
//! ```
//!
//! [`Guest`] works like `std::process::Command`, and from any number of threads. It prints nothing,
//! and installs no signal handlers unless asked. An [`Error`] means that the launcher or the guest
//! failed. A program that fails, dies or times out is an [`Outcome`].

// The stages of a run, in order. None knows of a later one.
mod settings;

mod sources;

mod inspect;

mod payload;

mod machine;

mod boot;

mod relay;

mod outcome;

// What drives the stages.
mod api;
mod command;
mod destination;
mod pack;
mod run;

// What they share.
mod arch;
mod cache;
mod cancel;
mod error;
mod formats;
mod host;
mod journal;
mod limits;
mod linux;
mod qemu;
mod tree;
mod version;
mod warning;

#[cfg(feature = "image")]
pub mod image;

pub use api::{Guest, Output, Running, Stdio};
pub use arch::Arch;
pub use cancel::CancelToken;
pub use error::{Error, ErrorKind, Result};
pub use journal::Event;
pub use outcome::Outcome;
pub use relay::Ending;
pub use settings::{Accelerator, Access, Transport};

#[doc(hidden)]
#[path = "testing/mod.rs"]
pub mod __private;
