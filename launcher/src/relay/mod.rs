//! The relay stage, which lasts from the program's start to its end. It forwards stdin and signals
//! to the guest, and writes the guest's stdout, stderr and output files on the host.
//!
//! Start reading at `session.rs`. It calls `framed.rs` normally, and `standalone.rs` if the user's
//! program is itself the init (`-standalone`).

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
pub use signals::TerminationDetector;
pub use streams::is_same_file;
pub use terminal::is_in_foreground;
