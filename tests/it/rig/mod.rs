//! The test rig: helpers that run the launcher in a temporary directory and check its result.

mod directory;
pub mod mock;
pub mod native;
mod output;
mod pty;
mod run;
pub mod small_kernel;
mod waiting;

pub use directory::{COMMANDS, TestRig, busybox, probe};
pub use output::CommandOutput;
pub use pty::Pty;
pub use run::{CommandRunExt, signal};
pub use sysinit_launcher::Arch;
pub use waiting::{await_text, eventually, wait_until};

/// The launcher flags for a warm start (from a snapshot) and for a cold boot.
pub const WARM_AND_COLD: [&str; 2] = ["-cold=false", "-cold"];

/// Returns a loopback TCP port that was unused a moment ago.
pub fn free_port() -> u16 {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    listener.local_addr().unwrap().port()
}
