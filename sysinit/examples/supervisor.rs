//! An init for one program, in a container or on a machine. It accepts the same options and
//! environment variables as tini. It forwards signals, reaps orphans, and can restart the program
//! if the program fails. At the end, it terminates the remaining processes with `TERM`, a grace
//! period and `KILL`.
//!
//! The supervisor's exit status is that of the program's last run. If the supervisor is not PID 1,
//! it acts as a subreaper, and leaves other processes running.
#![no_std]
#![no_main]

use core::sync::atomic::{AtomicBool, Ordering};
use core::time::Duration;

use sysinit::process::{self, Command, Event, Restart, Service, Supervisor};
use sysinit::rustix::process::{Signal, set_parent_process_death_signal};
use sysinit::signal::{self, SignalState, Signals};
use sysinit::stdio::Stream;
use sysinit::{Context, Decimal, Errno, Error, Result, Status, console, env, mount, step, system};

const USAGE: &str = "\
usage: supervisor [OPTION]... [--] PROGRAM [ARGUMENT]...
  -e CODE          exit with 0 in place of this code (repeatable)
  -g               signal the program's process group (or set TINI_KILL_PROCESS_GROUP)
  -p SIGNAL        receive this signal, such as SIGTERM, when the parent exits
  -s               be a subreaper, which is the default
  -v               log starts and exits; twice, signals too (or set TINI_VERBOSITY to 2 or 3)
  -w               report each orphan that is reaped
  --restarts N     start a program that fails again, at most N times (default: 0)
  --delay SECONDS  wait this long before a restart (default: 1)
  --grace SECONDS  wait this long between TERM and KILL (default: 5)
  -h, -l, --version  print this text, the licence or the version
";
const VERSION: &str = concat!("supervisor version ", env!("CARGO_PKG_VERSION"), "\n");
const LICENCE: &str = "MIT OR Apache-2.0\n";
/// The space-separated names of the signals, in numerical order, starting with signal 1.
const SIGNAL_NAMES: &[u8] =
    b"HUP INT QUIT ILL TRAP ABRT BUS FPE KILL USR1 SEGV USR2 PIPE ALRM TERM \
    STKFLT CHLD CONT STOP TSTP TTIN TTOU URG XCPU XFSZ VTALRM PROF WINCH IO PWR SYS";

const BAD_USAGE: Status = Status::exited(2);
const NOT_EXECUTABLE: u8 = 126;
const NOT_FOUND: u8 = 127;
/// The exit status for an error of the supervisor itself. `sysinit::run` uses the same status for
/// an init's errors.
const FAILED: Status = Status::exited(255);

// The lowest verbosity level at which each kind of message is printed.
const WARNINGS: u32 = 1;
const STARTS_AND_EXITS: u32 = 2;
const SIGNALS: u32 = 3;

sysinit::entry!(main);

fn main() -> ! {
    let inherited = SignalState::current();
    // From here on, signals stay pending until they can be forwarded to the program. They are never
    // unblocked, so that a late signal cannot kill the supervisor, whose exit status must be the
    // program's.
    let signals = Signals::block();
    let supervise = || supervise(signals.as_ref().map_err(|error| *error)?, &inherited);
    if system::is_init_of_machine() {
        sysinit::run((
            step("mount", mount::essential),
            step("supervise", supervise),
        ))
    }
    // This is not a machine's init, so mount nothing and exit normally: in a container, the file
    // systems are already mounted, and a parent process waits for the exit status.
    process::exit(supervise().unwrap_or_else(|error| {
        error.message_pieces(log);
        FAILED
    }))
}

fn supervise(signals: &Signals, inherited: &SignalState) -> Result<Status> {
    let mut options = Options::DEFAULT;
    match options.parse() {
        Ok(None) => {}
        Ok(Some(text)) => return console::print(text).map(|()| Status::SUCCESS),
        Err(error) => {
            error.message_pieces(log);
            let _ = Stream::Stderr.write_pieces(&[USAGE.as_bytes()]);
            return Ok(BAD_USAGE);
        }
    }
    if options.parent_death_signal.is_some() {
        set_parent_process_death_signal(options.parent_death_signal)
            .context("set", "the parent death signal")?;
    }
    if !process::is_pid_one() {
        process::become_subreaper()?;
    }
    let status = run_program(&options, signals, inherited);
    if process::is_pid_one() {
        process::terminate_all(options.grace)?;
    }
    status
}

/// Runs the program until it exits and is not restarted. As in a shell, a file that the kernel
/// cannot execute is run as a shell script, and a program that cannot be started gives the exit
/// status 126 or 127.
fn run_program(options: &Options, signals: &Signals, inherited: &SignalState) -> Result<Status> {
    const SHELL: [&[u8]; 3] = [b"/bin/sh", b"-c", b"exec \"$0\" \"$@\""];
    let error = match run_under(&[], options, signals, inherited) {
        Err(error) => error,
        ended => return ended,
    };
    let code = if error.is(Errno::NOENT) {
        NOT_FOUND
    } else if error.is(Errno::ACCESS) {
        NOT_EXECUTABLE
    } else if error.is(Errno::NOEXEC) {
        return run_under(&SHELL, options, signals, inherited).or(Err(error));
    } else {
        return Err(error);
    };
    error.message_pieces(log);
    let is_success = options.success_codes[usize::from(code)] == code;
    Ok(Status::exited(if is_success { 0 } else { code }))
}

/// Supervises the command that consists of `prefix`, the program and the program's arguments.
fn run_under(
    prefix: &[&'static [u8]],
    options: &Options,
    signals: &Signals,
    inherited: &SignalState,
) -> Result<Status> {
    let words = || (prefix.iter().copied()).chain(env::args().skip(options.next_index));
    // Build the command in separate statements. A `Command` is large, and one long chain of calls
    // would keep a copy of it on the stack for each call.
    let mut command = Command::new(words().next().unwrap_or_default());
    command = command.reserve(words().map(|word| word.len() + 1).sum());
    command = command.args(words().skip(1));
    // In its own foreground process group, the program receives Ctrl-C only once: from the
    // terminal, and not also forwarded by the supervisor.
    command = command.search_path().signal_state(inherited).foreground();
    let mut service = Service::new("program", &command)
        .restart(Restart::OnFailure)
        .max_restarts(options.restarts)
        .delay(options.delay)
        .success_codes(&options.success_codes)
        .essential();
    if options.signals_group {
        service = service.signal_group();
    }
    Supervisor::new(signals)
        .grace(options.grace)
        .on_event(&|event| log_event(event, options))
        .map_signals(&|number| filter_signal(number, options))
        .run_all(&mut [service])
}

/// Whether the supervisor has caused a `SIGPIPE` itself, by logging to a closed stderr, and has not
/// yet received that signal.
static HAS_RAISED_PIPE: AtomicBool = AtomicBool::new(false);

fn filter_signal(number: i32, options: &Options) -> Option<i32> {
    // Do not forward `TTIN` and `TTOU`. The terminal sends them to the supervisor itself, because
    // the supervisor's process group is in the background.
    if matches!(number, signal::TTIN | signal::TTOU) {
        return None;
    }
    if number == signal::PIPE && HAS_RAISED_PIPE.swap(false, Ordering::Relaxed) {
        return None;
    }
    // Do not log `PIPE`. Writing to a closed stderr raises that signal, so logging it could repeat
    // without end.
    if options.verbosity >= SIGNALS && number != signal::PIPE {
        log_number("forwarding signal ", number as u32);
    }
    Some(number)
}

fn log_event(event: Event<'_>, options: &Options) {
    let is_verbose = options.verbosity >= STARTS_AND_EXITS;
    match event {
        Event::Started { id, .. } if is_verbose => log_number("started process ", id),
        Event::Exited { status, .. } if is_verbose => {
            log_number("the program ended with status ", status.code().into());
        }
        Event::Restarting { status, .. } if options.verbosity >= WARNINGS => {
            log_number("restarting after status ", status.code().into());
        }
        // Use tini's exact wording, since scripts that were written for tini search for it.
        Event::Reaped { id, .. } if options.reports_orphans && options.verbosity >= WARNINGS => {
            log_number("Reaped zombie process with pid=", id);
        }
        _ => {}
    }
}

fn log_number(text: &str, number: u32) {
    log(&[text.as_bytes(), Decimal::new(number).as_bytes()]);
}

/// Prints a line on stderr. Write errors are ignored, since there is nowhere else to report them.
fn log(message: &[&[u8]]) {
    for pieces in [&[b"supervisor: ".as_slice()], message, &[b"\n"]] {
        let written = Stream::Stderr.write_pieces(pieces);
        if written.is_err_and(|error| error.is(Errno::PIPE)) {
            HAS_RAISED_PIPE.store(true, Ordering::Relaxed);
        }
    }
}

/// The supervisor's settings, from its command-line options and environment variables.
struct Options {
    restarts: u32,
    delay: Duration,
    grace: Duration,
    /// The exit codes that `-e` declares to be successes. Element N is N if `-e N` was given, and 0
    /// otherwise.
    success_codes: [u8; 256],
    signals_group: bool,
    reports_orphans: bool,
    parent_death_signal: Option<Signal>,
    verbosity: u32,
    /// The index of the next argument to parse. After parsing, it is the index of the program's
    /// name.
    next_index: usize,
}

impl Options {
    const DEFAULT: Self = Self {
        restarts: 0,
        delay: Duration::from_secs(1),
        grace: Duration::from_secs(5),
        success_codes: [0; 256],
        signals_group: false,
        reports_orphans: false,
        parent_death_signal: None,
        verbosity: WARNINGS,
        next_index: 1,
    };

    /// Reads the command-line options and the environment variables. If an option such as `--help`
    /// asks to print a text instead of running a program, returns that text.
    fn parse(&mut self) -> Result<Option<&'static str>> {
        while let option @ [b'-', _, ..] = self.peek("a program")? {
            self.next_index += 1;
            match option {
                b"--" => break,
                b"--help" => return Ok(Some(USAGE)),
                b"--version" => return Ok(Some(VERSION)),
                b"--restarts" => self.restarts = number(self.take_value(b"")?)?,
                b"--delay" => self.delay = seconds(self.take_value(b"")?)?,
                b"--grace" => self.grace = seconds(self.take_value(b"")?)?,
                _ => {
                    if let Some(text) = self.parse_letters(option)? {
                        return Ok(Some(text));
                    }
                }
            }
        }
        self.peek("a program")?;
        self.read_variables();
        Ok(None)
    }

    /// Reads one argument of single-letter options, such as `-g` or `-sve143`.
    fn parse_letters(&mut self, option: &'static [u8]) -> Result<Option<&'static str>> {
        let mut letters = option.get(1..).unwrap_or_default();
        while let [letter, rest @ ..] = letters {
            match letter {
                b'e' => {
                    let code = exit_code(self.take_value(rest)?)?;
                    self.success_codes[usize::from(code)] = code;
                    break;
                }
                b'p' => {
                    self.parent_death_signal = Some(named_signal(self.take_value(rest)?)?);
                    break;
                }
                b'g' => self.signals_group = true,
                b'h' => return Ok(Some(USAGE)),
                b'l' => return Ok(Some(LICENCE)),
                b's' => {}
                b'v' => self.verbosity += 1,
                b'w' => self.reports_orphans = true,
                _ => return Err(Error::new("recognize the option", option)),
            }
            letters = rest;
        }
        Ok(None)
    }

    fn read_variables(&mut self) {
        // Only the variable's presence matters, so read it into an empty buffer. Any non-empty
        // value then gives an error, so every result except `Ok(None)` means that the variable is
        // set.
        self.signals_group |= !matches!(env::get("TINI_KILL_PROCESS_GROUP", &mut []), Ok(None));
        if let Ok(Some(level)) = env::get("TINI_VERBOSITY", &mut [0; 64]) {
            self.verbosity = number(level).unwrap_or(0);
        }
    }

    /// Returns an option's value. That is `attached`, the text after the letter as in `-e143`, or
    /// the next argument if `attached` is empty.
    fn take_value(&mut self, attached: &'static [u8]) -> Result<&'static [u8]> {
        if !attached.is_empty() {
            return Ok(attached);
        }
        let value = self.peek("the option's value")?;
        self.next_index += 1;
        Ok(value)
    }

    fn peek(&self, what: &str) -> Result<&'static [u8]> {
        let argument = env::args().nth(self.next_index);
        argument.ok_or_else(|| Error::new("find", what))
    }
}

fn number(text: &[u8]) -> Result<u32> {
    let digits = str::from_utf8(text.trim_ascii_start()).ok();
    let number = digits.and_then(|digits| digits.parse().ok());
    number.ok_or_else(|| Error::new("parse the number", text))
}

fn seconds(text: &[u8]) -> Result<Duration> {
    Ok(Duration::from_secs(number(text)?.into()))
}

fn exit_code(text: &[u8]) -> Result<u8> {
    // An empty value, as from `-e "$UNSET"`, has no effect.
    let code = if text.is_empty() { 0 } else { number(text)? };
    u8::try_from(code).map_err(|_| Error::new("use the exit code", text))
}

fn named_signal(name: &[u8]) -> Result<Signal> {
    let mut names = SIGNAL_NAMES.split(|&byte| byte == b' ');
    let index = names.position(|short| name.strip_prefix(b"SIG") == Some(short));
    let signal = index.and_then(|index| Signal::from_named_raw(index as i32 + 1));
    signal.ok_or_else(|| Error::new("recognize the signal", name))
}
