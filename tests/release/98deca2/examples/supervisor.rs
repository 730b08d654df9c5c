//! An init for one program, in a container or on a machine. It forwards signals, reaps orphans,
//! restarts the program when that fails, and ends what is left with `TERM`, a wait and `KILL`.
//!
//! Its status is that of the program's last run. Where it is not PID 1 it is a subreaper, and
//! leaves other processes running.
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
/// What `sysinit::run` gives for a step that fails.
const FAILED: Status = Status::exited(255);

sysinit::entry!(main);

fn main() -> ! {
    if !process::is_pid_one() {
        process::exit(as_subreaper().unwrap_or_else(|error| {
            error.spell(say);
            FAILED
        }));
    }
    // A container has its file systems, and a parent that waits for the status.
    let is_machine = system::is_init_of_machine();
    if !is_machine {
        sysinit::end_with(Ending::Exit);
    }
    // From here on, a signal waits for the program rather than being dropped.
    let signals = Signals::block();
    sysinit::run((
        is_machine.then_some(step("mount", mount::essential)),
        step("supervise", || as_pid_one(&signals?)),
    ))
}

fn as_pid_one(signals: &Signals) -> Result<Status> {
    let Some(options) = Options::parse_or_explain() else {
        return Ok(BAD_USAGE);
    };
    let status = supervise(&options, signals);
    process::terminate_all(options.grace)?;
    status
}

fn as_subreaper() -> Result<Status> {
    let Some(options) = Options::parse_or_explain() else {
        return Ok(BAD_USAGE);
    };
    process::become_subreaper()?;
    let signals = Signals::block()?;
    // Exiting here keeps a signal that came late from replacing the status.
    process::exit(supervise(&options, &signals)?)
}

fn supervise(options: &Options, signals: &Signals) -> Result<Status> {
    let mut words = env::args().skip(options.program_index);
    let program = words.next().unwrap_or_default();
    // In a group of its own, the program gets Ctrl-C once: from the terminal, and not from here too.
    let command = Command::new(program).args(words).search_path().foreground();
    Supervisor::new(signals)
        .restarts(options.restarts)
        .delay(options.delay)
        .grace(options.grace)
        .on_restart(&announce_restart)
        .run(&command)
}

fn announce_restart(status: Status) {
    let code = Decimal::new(status.code().into());
    say(&[b"restarting after status ", code.as_bytes()]);
}

/// Prints a line on stderr, where a failure could not be told either.
fn say(message: &[&[u8]]) {
    for pieces in [&[b"supervisor: ".as_slice()], message, &[b"\n"]] {
        let _ = Stream::Stderr.write_pieces(pieces);
    }
}

struct Options {
    restarts: u32,
    delay: Duration,
    grace: Duration,
    /// The program's place among the arguments.
    program_index: usize,
}

impl Options {
    fn parse_or_explain() -> Option<Self> {
        Self::parse()
            .inspect_err(|error| {
                error.spell(say);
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
                word @ [b'-', ..] => return Err(Error::new("understand the option", word)),
                _program => return Ok(options),
            }
        }
    }

    /// Moves past an option and its number, and gives the number.
    fn take_number(&mut self) -> Result<u32> {
        let word = argument(self.program_index + 1, "the option's number")?;
        self.program_index += 2;
        let number = str::from_utf8(word).ok().and_then(|text| text.parse().ok());
        number.ok_or_else(|| Error::new("understand the number", word))
    }
}

fn argument(index: usize, what: &str) -> Result<&'static [u8]> {
    let word = env::args().nth(index);
    word.ok_or_else(|| Error::new("find", what))
}
