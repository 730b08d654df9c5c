//! The relay stage: from the program's start to its end, it turns frames into streams and files on
//! the host, and back.
//!
//! Start reading at `session.rs`. It calls `framed.rs`, or `standalone.rs` for a standalone init.

mod context;
mod control;
mod ending;
mod exit_line;
mod flush;
mod framed;
mod group_signals;
mod input;
mod kernel_lines;
mod kill_timer;
mod outputs;
mod session;
mod signal_handler;
mod signals;
mod standalone;
mod stream_writer;
mod streams;
mod terminal;

pub use context::{HostStdio, RelayContext};
pub use control::{ControlQueue, ControlRequest};
pub use ending::{Ending, FinishedProgram};
pub use exit_line::ExitLineScanner;
pub use input::PeekableStdin;
pub use kernel_lines::KernelMessageFilter;
pub use outputs::names as output_name;
pub use session::relay;
pub use signals::TerminationWatch;
pub use streams::is_same_file;
pub use terminal::is_in_foreground;
