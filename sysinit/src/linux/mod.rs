//! Everything in the crate that needs a Linux kernel. The crate root re-exports the public items.
//!
//! Each module uses only modules in its own row or in a lower row, and there are no cycles:
//!
//! | Layer | Modules |
//! |---|---|
//! | The launcher's job | `job` |
//! | Running the steps, and shutting down | `run`, `step`, `shutdown`, `shutdown_options`, `entry` |
//! | What steps do | `root`, `mount`, `net`, `vsock`, `module`, `system`, `process`, `console` |
//! | Devices | `verity`, `disk`, `device`, `power_button` |
//! | Streams and signals | `stdio`, `terminal`, `kmsg`, `signal` |
//! | Files, environment and clocks | `table`, `cmdline`, `env`, `random`, `fs`, `time` |
//! | Values | `c_text`, `error`, `errno`, `decimal`, `bytes`, `binary`, `variables`, `buffer`, `pipe` |
//! | Storage with the feature `alloc` | `heap_buffer` |
//! | System calls | `sys`, `status` |

mod binary;
mod buffer;
mod bytes;
mod c_text;
pub mod cmdline;
pub mod console;
mod decimal;
pub mod device;
pub mod disk;
mod entry;
pub mod env;
mod errno;
pub(crate) mod error;
pub mod fs;
#[cfg(feature = "alloc")]
mod heap_buffer;
pub mod job;
pub mod kmsg;
pub mod module;
pub mod mount;
pub mod net;
mod pipe;
mod power_button;
pub mod process;
pub mod random;
mod root;
mod run;
mod shutdown;
mod shutdown_options;
pub mod signal;
pub(crate) mod status;
pub mod stdio;
mod step;
#[allow(unsafe_code)]
pub(crate) mod sys;
pub mod system;
mod table;
pub mod terminal;
pub mod time;
mod variables;
pub mod verity;
pub mod vsock;

pub use bytes::AsBytes;
pub use decimal::Decimal;
pub use error::{Context, Error, Result};
pub use root::{change_root, pivot_root, switch_root};
pub use run::run;
/// The version of rustix that this crate uses, for making system calls that this crate does not
/// wrap. [`Context`] converts rustix's errors into this crate's [`Error`].
///
/// The enabled modules are `event`, `fs`, `io`, `mm`, `mount`, `net`, `pipe`, `process`, `pty`,
/// `rand`, `stdio`, `system`, `termios`, `thread` and `time`.
pub use rustix;
pub use rustix::io::Errno;
pub use shutdown::{defer, defer_with, on_failure};
pub use shutdown_options::{Ending, end_with, log_failures, omit_exit_line};
pub use status::Status;
#[cfg(feature = "std")]
pub use step::std_step;
pub use step::{Step, StepValue, Steps, step, warn_on_failure, when};

/// Owned and borrowed file descriptors. These are the types of `std::os::fd` with the feature
/// `std`, and otherwise rustix 1's equivalents.
pub mod fd {
    pub use rustix::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, IntoRawFd, OwnedFd, RawFd};
}

/// Items that the expansions of this crate's macros refer to. Not part of the API.
#[doc(hidden)]
pub mod __private {
    pub use super::shutdown::panicked;
    #[cfg(feature = "alloc")]
    pub use super::sys::heap::MappedHeap;
    pub use super::sys::start::{from_libc, from_stack};
}
