//! From the start of the program to its end: frames to streams and files, and back.
//!
//! `session.rs` is the way in. It hands over to `framed.rs`, or for a standalone init to
//! `standalone.rs`.

mod alarm;
mod context;
mod control;
mod ending;
mod exit_line;
mod flush;
mod framed;
mod group_signals;
mod input;
mod kernel_lines;
pub mod output_name;
mod outputs;
mod session;
mod signal_handler;
mod signals;
mod sink;
mod standalone;
mod streams;
mod terminal;

pub use context::{Descriptors, RelayContext};
pub use control::{Control, ControlRequest};
pub use ending::{Ending, Finished};
pub use exit_line::Scanner;
pub use input::Input;
pub use kernel_lines::KernelLines;
pub use session::relay;
pub use signals::TerminationWatch;
pub use streams::is_same_file;
pub use terminal::is_in_foreground;
