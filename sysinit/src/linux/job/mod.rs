//! Running the job: the program that this guest was started for, with its files, arguments and
//! mounts.
//!
//! An init for `launcher -init` needs only [`run`]. The launcher packs its own built-in init beside
//! such a custom init, and the built-in init provides [`serve_modprobe`], [`serve_rehearsal`] and
//! [`hand_over`].

mod automount;
mod channel;
mod child;
mod collect;
mod exec_request;
mod input;
mod job_control;
mod modprobe;
mod output;
mod port;
mod prelude;
mod program;
mod reader;
mod relay;
mod setup;
mod upload;
mod warm_up;

pub use modprobe::serve_modprobe;
pub use warm_up::serve_rehearsal;

use core::ffi::CStr;

use super::cmdline::{self, Cmdline};
use super::error::Result;

use super::status::Status;
use super::{env, fs, mount, process};
use crate::wire;
use setup::SetupState;

/// Runs the program that this guest was started for (the job), and returns its status. This is the
/// last step of the launcher's built-in init, and of any init for `launcher -init`.
///
/// Under the launcher, the files, arguments and streams arrive over a serial port, the channel. The
/// launcher takes its snapshot of the VM while this step waits for a job. Earlier steps therefore
/// run once for many jobs, and later steps run for each job.
///
/// Without the launcher, this step runs `/main`. It applies any set-up, arguments and variables
/// that `launcher -pack` has stored, and appends the arguments after `--` on the kernel's command
/// line.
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
    let mut setup = SetupState::new()?;
    if fs::exists(wire::PACKED_SCRIPT) {
        setup.run_script(wire::PACKED_SCRIPT)?;
    } else {
        setup.add_argument(MAIN.to_bytes())?;
    }
    // The kernel passes the init its own name, then the parameters that the kernel does not
    // recognise, and then the words after `--`. Only the last group is for `/main`.
    let all = env::args().count();
    let not_for_main = all.saturating_sub(cmdline.init_argument_count()).max(1);
    for argument in env::args().skip(not_for_main) {
        setup.add_argument(argument)?;
    }
    process::run_lists(MAIN, setup.arguments(), Some(setup.variables()))
}

/// Executes another program as PID 1, if the launcher has packed one, as it does for `-standalone`.
/// Otherwise does nothing.
///
/// This step prepares the consoles and replaces the init with that program, so no later step and no
/// clean-up runs. Make it the first step, since the program expects an untouched system.
///
/// # Errors
///
/// Fails if the consoles cannot be prepared, or if the packed program cannot be executed.
pub fn hand_over() -> Result {
    if !fs::exists(wire::HANDOVER_SCRIPT) {
        return Ok(());
    }
    SetupState::new()?.run_script(wire::HANDOVER_SCRIPT)
}
