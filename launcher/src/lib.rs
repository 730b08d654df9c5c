//! Run a program in a fresh Linux guest as if it were a process.
//!
//! [`Guest`] works like [`std::process::Command`]. Each run boots or restores a guest of its own
//! under QEMU, copies the program and its libraries in, and passes its streams and exit status
//! back. It needs QEMU on the host, but neither root nor KVM.
//!
//! # Running a program
//!
//! Name a program and a kernel. The program runs as root in the guest, whoever you are on the host:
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
//! The first run downloads that kernel, boots it and saves a snapshot. Later runs restore the
//! snapshot, which is much faster. Without [`Guest::kernel`], the guest gets the host's kernel.
//!
//! # Files, and a program that fails
//!
//! The guest sees only the host files that you name, and its writes are discarded unless you ask
//! for them. Here the program writes two files and exits with 3. Only one file is copied back, and
//! the failure is an [`Outcome`], not an error:
//!
//! ```
//! use sysinit_launcher::{Ending, Guest};
//!
//! let project = tempfile::tempdir()?;
//! std::fs::write(project.path().join("name"), "guest\n")?;
//!
//! let outcome = Guest::new("sh")
//!     .args(["-c", "read name <name; echo hello $name >result; echo >litter; exit 3"])
//!     .kernel("debian:trixie")
//!     .workdir(project.path())
//!     .bring_back(project.path().join("result"))
//!     .status()?;
//!
//! assert_eq!(outcome.ending(), Ending::Exited(3));
//! assert_eq!(std::fs::read_to_string(project.path().join("result"))?, "hello guest\n");
//! assert!(!project.path().join("litter").exists());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! To talk to a program while it runs, use [`Guest::spawn`] with [`Stdio::piped`].
//!
//! # Errors
//!
//! An [`Error`] means that the launcher or the guest failed. Its message is written for the user.
//! Code can look at its [`ErrorKind`], and at the I/O error behind it:
//!
//! ```
//! use std::error::Error as _;
//! use std::io;
//!
//! use sysinit_launcher::{ErrorKind, Guest};
//!
//! let error = Guest::new("true").add_file("/no/such/file").status().unwrap_err();
//! assert_eq!(error.kind(), ErrorKind::Host);
//!
//! let cause = error.source().and_then(|cause| cause.downcast_ref::<io::Error>());
//! assert_eq!(cause.map(io::Error::kind), Some(io::ErrorKind::NotFound));
//! ```
//!
//! # Cancelling
//!
//! A run may spend minutes on a download before its program starts. A [`CancelToken`] ends it from
//! any other thread. This token is cancelled in advance, so nothing is downloaded:
//!
//! ```
//! use sysinit_launcher::{CancelToken, ErrorKind, Guest};
//!
//! let token = CancelToken::new();
//! let mut guest = Guest::new("true");
//! guest.kernel("debian:sid").cancel_on(&token);
//!
//! token.cancel();
//! assert_eq!(guest.spawn().unwrap_err().kind(), ErrorKind::Cancelled);
//! ```
//!
//! # Inside a larger program
//!
//! Any number of threads may run guests at once. The library prints nothing: [`Guest::on_event`]
//! receives its notices and progress. It installs no signal handlers unless you ask for
//! [`Guest::forward_signals`].

// The modules for the stages of a run, in the order of execution. No stage depends on a later
// stage.
mod settings;

mod sources;

mod inspect;

mod payload;

mod machine;

mod boot;

mod relay;

mod outcome;

// The entry points, which call the stages.
mod api;
mod command;
mod destination;
mod pack;
mod resolve;
mod run;

// Modules that several stages use.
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
