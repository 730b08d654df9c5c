//! An init for one program, in a container or on a machine. It forwards signals, reaps orphans, and
//! restarts the program if the program fails. At the end, it terminates the remaining processes
//! with `TERM`, a grace period and `KILL`.
//!
//! The supervisor's exit status is that of the program's last run. If the supervisor is not PID 1,
//! it acts as a subreaper, and leaves other processes running.
#![no_std]
#![no_main]

use core::time::Duration;

use sysinit::process::{self, Command, Supervisor};
use sysinit::signal::Signals;
use sysinit::stdio::Stream;
use sysinit::{Decimal, Ending, Error, Result, Status, env, mount, step, system};

const USAGE: &str = "\
usage: supervisor [OPTION NUMBER]... [--] PROGRAM [ARGUMENT]...
  --restarts N     start a program that fails again, at most N times (default: 0)
  --delay SECONDS  wait this long before a restart (default: 1)
  --grace SECONDS  wait this long between TERM and KILL (default: 5)
";
const BAD_USAGE: Status = Status::exited(2);
/// The status that `sysinit::run` reports for a step that fails.
const FAILED: Status = Status::exited(255);

sysinit::entry!(main);

fn main() -> ! {
    if !process::is_pid_one() {
        process::exit(as_subreaper().unwrap_or_else(|error| {
            error.message_pieces(print_error);
            FAILED
        }));
    }
    // In a container, the file systems are already mounted, and a parent process waits for the exit
    // status.
    let is_machine = system::is_init_of_machine();
    if !is_machine {
        sysinit::end_with(Ending::Exit);
    }
    // From here on, signals stay pending until they can be forwarded to the program, instead of
    // being discarded.
    let signals = Signals::block();
    sysinit::run((
        is_machine.then_some(step("mount", mount::essential)),
        step("supervise", || as_pid_one(&signals?)),
    ))
}

fn as_pid_one(signals: &Signals) -> Result<Status> {
    let Some(options) = Options::parse_or_print_usage() else {
        return Ok(BAD_USAGE);
    };
    let status = supervise(&options, signals);
    process::terminate_all(options.grace)?;
    status
}

fn as_subreaper() -> Result<Status> {
    let Some(options) = Options::parse_or_print_usage() else {
        return Ok(BAD_USAGE);
    };
    process::become_subreaper()?;
    let signals = Signals::block()?;
    // Exit while signals are still blocked, so that a late signal cannot kill this process and
    // replace the status.
    process::exit(supervise(&options, &signals)?)
}

fn supervise(options: &Options, signals: &Signals) -> Result<Status> {
    let mut arguments = env::args().skip(options.program_index);
    let program = arguments.next().unwrap_or_default();
    // In its own foreground process group, the program receives Ctrl-C only once: from the
    // terminal, and not also forwarded by the supervisor.
    let command = Command::new(program)
        .args(arguments)
        .search_path()
        .foreground();
    Supervisor::new(signals)
        .restarts(options.restarts)
        .delay(options.delay)
        .grace(options.grace)
        .on_restart(&announce_restart)
        .run(&command)
}

fn announce_restart(status: Status) {
    let code = Decimal::new(status.code().into());
    print_error(&[b"restarting after status ", code.as_bytes()]);
}

/// Prints a line on stderr. Write errors are ignored, since there is nowhere else to report them.
fn print_error(message: &[&[u8]]) {
    for pieces in [&[b"supervisor: ".as_slice()], message, &[b"\n"]] {
        let _ = Stream::Stderr.write_pieces(pieces);
    }
}

/// The supervisor's command-line options.
struct Options {
    restarts: u32,
    delay: Duration,
    grace: Duration,
    /// The index of the program's name among the supervisor's arguments.
    program_index: usize,
}

impl Options {
    fn parse_or_print_usage() -> Option<Self> {
        Self::parse()
            .inspect_err(|error| {
                error.message_pieces(print_error);
                let _ = Stream::Stderr.write_pieces(&[USAGE.as_bytes()]);
            })
            .ok()
    }

    fn parse() -> Result<Self> {
        let mut options = Self {
            restarts: 0,
            delay: Duration::from_secs(1),
            grace: Duration::from_secs(5),
            program_index: 1,
        };
        loop {
            match argument(options.program_index, "a program")? {
                b"--restarts" => options.restarts = options.take_number()?,
                b"--delay" => options.delay = Duration::from_secs(options.take_number()?.into()),
                b"--grace" => options.grace = Duration::from_secs(options.take_number()?.into()),
                b"--" => {
                    options.program_index += 1;
                    argument(options.program_index, "a program")?;
                    return Ok(options);
                }
                text @ [b'-', ..] => return Err(Error::new("recognize the option", text)),
                _program => return Ok(options),
            }
        }
    }

    /// Consumes the current option and the number after it, and returns the number.
    fn take_number(&mut self) -> Result<u32> {
        let text = argument(self.program_index + 1, "the option's number")?;
        self.program_index += 2;
        let number = str::from_utf8(text).ok().and_then(|text| text.parse().ok());
        number.ok_or_else(|| Error::new("parse the number", text))
    }
}

fn argument(index: usize, what: &str) -> Result<&'static [u8]> {
    let text = env::args().nth(index);
    text.ok_or_else(|| Error::new("find", what))
}
