//! The boot stage: starting a guest and sending it the *job* (the program with its files, arguments
//! and mounts), up to the point where the program can start.
//!
//! There are three ways to start: restoring a snapshot (`warm.rs`), booting the kernel (`cold.rs`),
//! and booting with the user's program as PID 1 (`standalone.rs`). `start_mode.rs` chooses among
//! them, and `attempt.rs` falls back to another way if the chosen way fails. `standby` restores
//! guests in advance for later runs.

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
mod delivery;
mod evidence;
mod explain;
mod guest_failure;
mod launch;
mod plan;
mod qemu_bugs;
mod qemu_process;
mod snapshot;
mod standalone;
mod standby;
mod start_mode;
mod vm;
mod warm;
mod warm_job;
mod warnings;
mod watchdog;

pub use attempt::{BootedGuest, boot};
pub use connections::StandaloneConsoles;
pub use console::KernelConsole;
pub use guest_failure::{GuestFailure, RunPhase};
pub use plan::BootPlan;
pub use standalone::HANDOVER_LINE;
pub use standby::dismiss_standby_guests;
pub use start_mode::{EarlyDiskReaders, StartMode};
pub use vm::{ExtraPollFd, ProtocolVersion, Vm};
pub use watchdog::{TICK, Watchdog};
