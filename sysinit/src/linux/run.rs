//! The top level of an init: run the steps, and then [shut down](shutdown).

use super::step::{SealToken, Steps};
use super::{console, process, shutdown, sys};

/// Runs `steps` as PID 1, then runs the clean-ups in reverse order, reports the status and powers
/// off.
///
/// The status comes from the first step that does not succeed: the [`Status`](crate::Status) that
/// it returns, 255 for an error or a crash, or 101 for a panic. The status is reported as the line
/// `VIRTRUN_EXIT_CODE: N` on stderr, or directly to the launcher if the init ran a program for the
/// launcher (see [`job`](crate::job)). [`end_with`](crate::end_with) selects another ending, such
/// as exiting in a container, and [`omit_exit_line`](crate::omit_exit_line) suppresses the line.
///
/// In any process other than PID 1, this function runs no step, prints an error, and exits with 1.
pub fn run(steps: impl Steps) -> ! {
    require_pid_one();
    install_shutdown_handlers();
    match shutdown::catch_panic(|| steps.run_steps(SealToken)) {
        Ok(status) => shutdown::finish(status),
        Err(error) => shutdown::failed(&error),
    }
}

fn require_pid_one() {
    if !process::is_pid_one() {
        console::eprint_pieces(&[b"sysinit: this program is an init, and runs only as PID 1\n"]);
        sys::exit(1);
    }
}

/// Routes crashes, `exit` calls and aborting panics to the orderly shutdown. If PID 1 ends, the
/// kernel panics, and its trace pushes the real cause off the screen.
fn install_shutdown_handlers() {
    sys::signal::on_crash(shutdown::crashed);
    #[cfg(feature = "std")]
    sys::on_exit(|code| shutdown::finish(super::status::Status::exited(code)));
    #[cfg(all(feature = "std", panic = "abort"))]
    {
        let print = std::panic::take_hook();
        std::panic::set_hook(std::boxed::Box::new(move |info| {
            print(info);
            shutdown::after_panic()
        }));
    }
}
