//! The test rig: running the launcher in a directory of its own, and judging how it ended.

mod directory;
pub mod mock;
pub mod native;
mod pty;
mod ran;
mod run;
pub mod small_kernel;
mod waiting;

pub use directory::{COMMANDS, Rig, probe};
pub use pty::Pty;
pub use ran::Ran;
pub use run::{Run, signal};
pub use sysinit_launcher::Arch;
pub use waiting::{await_text, eventually, wait_until};

/// The flags of each way to start.
pub const WARM_AND_COLD: [&str; 2] = ["-cold=false", "-cold"];

pub fn free_port() -> u16 {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    listener.local_addr().unwrap().port()
}
