//! The job: the program that this guest was started for.
//!
//! An init for `launcher -init` needs only [`run`]. The launcher packs the stock init beside it,
//! and uses that for [`serve_modprobe`], [`serve_rehearsal`] and [`hand_over`].

mod anchor;
mod automount;
mod channel;
mod child;
mod collect;
mod input;
mod modprobe;
mod order;
mod output;
mod port;
mod prelude;
mod program;
mod reader;
mod rehearsal;
mod relay;
mod setup;
mod upload;

pub use modprobe::serve_modprobe;
pub use rehearsal::serve_rehearsal;

use core::ffi::CStr;

use super::cmdline::{self, Cmdline};
use super::error::Result;

use super::status::Status;
use super::{env, fs, mount, process};
use crate::wire;
use setup::Setup;

/// Runs the job and gives its status. It is the last step of the stock init, and of any init for
/// `launcher -init`.
///
/// Under the launcher, the files, arguments and streams come over its channel. A snapshot is taken
/// while this step waits, so the steps before it run once for many jobs, and the steps after it run
/// for each.
///
/// Without the launcher, it runs `/main` with what `launcher -pack` has stored for it, if anything,
/// and the arguments after `--` on the kernel's command line.
///
/// # Errors
///
/// Fails if `/dev`, `/proc` or `/sys` cannot be mounted, if the channel breaks or carries an
/// invalid frame, or if a set-up action such as a mount fails. Without the launcher, also fails if
/// `/main` cannot be executed. A program that runs and fails is not an error: check the returned
/// [`Status`].
pub fn run() -> Result<Status> {
    mount::essential()?;
    let mut buffer = [0; cmdline::CAPACITY];
    let cmdline = cmdline::read(&mut buffer)?;
    match cmdline.get(wire::MARK) {
        Some(port) => relay::serve(port),
        None => run_main(cmdline),
    }
}

fn run_main(cmdline: Cmdline<'_>) -> Result<Status> {
    const MAIN: &CStr = c"/main";
    let mut setup = Setup::new()?;
    if fs::exists(wire::PACKED_SCRIPT) {
        setup.follow_file(wire::PACKED_SCRIPT)?;
    } else {
        setup.add_argument(MAIN.to_bytes())?;
    }
    // The init's arguments are its own name, the words that the kernel does not know, and then
    // those that follow `--`.
    let all = env::args().count();
    let not_for_main = all.saturating_sub(cmdline.init_argument_count()).max(1);
    for argument in env::args().skip(not_for_main) {
        setup.add_argument(argument)?;
    }
    process::run_lists(MAIN, setup.arguments(), Some(setup.variables()))
}

/// Makes way for another PID 1, if the launcher has packed one, as it does for `-standalone`.
/// Otherwise it does nothing.
///
/// It prepares the consoles and executes that program in this process's place, so no later step and
/// no clean-up runs. It belongs first among the steps, since the program expects an untouched
/// system.
///
/// # Errors
///
/// Fails if the consoles cannot be prepared, or if the packed program cannot be executed.
pub fn hand_over() -> Result {
    if !fs::exists(wire::HANDOVER_SCRIPT) {
        return Ok(());
    }
    Setup::new()?.follow_file(wire::HANDOVER_SCRIPT)
}
