//! From nothing to a guest that holds its job and waits for the word to start.
//!
//! `attempt.rs` decides how to start, and what to try next. Each way to start has a file.

mod affinity;
mod attempt;
mod boot_error;
mod boot_image;
mod channel;
mod cold;
mod confine;
mod connections;
mod console;
mod console_reader;
mod emulator;
mod evidence;
mod explain;
mod fault;
mod launch;
mod plan;
mod snapshot;
mod standalone;
mod standby;
mod start;
mod vm;
mod warm;
mod warnings;
mod watchdog;

pub use attempt::{Booted, boot};
pub use connections::Consoles;
pub use console::Console;
pub use fault::{Fault, Phase};
pub use plan::BootPlan;
pub use start::Start;
pub use vm::{Protocol, Vm, Watched};
pub use watchdog::{TICK, Watchdog};
