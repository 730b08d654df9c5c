//! `-shell`: where the shell's input comes from, and when its exit status must not count as a pass.
//!
//! A shell without input exits with 0 at once, and a test tool such as `go test` takes the status 0
//! to mean that the tests passed. So this module reports an error if the shell had no input, or if
//! it ran in place of tests.

use std::fs::File;
use std::io::{self, IsTerminal};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::fs::{FileType, OFlags};

use super::false_pass::no_tests_error;
use crate::api::Guest;
use crate::error::{Context, Error, Result};
use crate::inspect::runner::is_started_by_test_tool;
use crate::outcome::Outcome;
use crate::relay::is_in_foreground;
use crate::settings::ProgramSpec;

const PIPE_REMEDY: &str = "run it in a terminal's foreground, or pipe commands into it";
const NEXTEST_REMEDY: &str = "nextest gives a test no input; run that test with cargo test";

/// Where the guest's shell reads its commands from.
enum ShellInput {
    /// The launcher's stdin, which is a terminal.
    StdinTerminal,
    /// The launcher's stdin, which is a file, pipe or socket that may still deliver commands.
    StdinStream,
    /// `/dev/tty`, which is used when stdin is at its end. The shell's output goes there too.
    ControllingTerminal(File),
}

/// The state of one run with `-shell`: where the shell reads its commands, and whether it runs in
/// place of tests.
pub struct ShellSession {
    input: ShellInput,
    /// Whether `go test`, `cargo test` or nextest will read the exit status as the tests' result.
    replaces_tests: bool,
}

impl ShellSession {
    /// Chooses the shell's input, and fails if there is none.
    pub fn open(program: &ProgramSpec) -> Result<Self> {
        let stdin = io::stdin();
        let input = if stdin.is_terminal() {
            ShellInput::StdinTerminal
        } else if has_ended(stdin.as_fd()) {
            ShellInput::ControllingTerminal(open_terminal().ok_or_else(no_input_error)?)
        } else {
            ShellInput::StdinStream
        };
        Ok(Self {
            input,
            replaces_tests: is_started_by_test_tool(program),
        })
    }

    /// Returns a new descriptor for `/dev/tty`, if the shell runs there.
    pub fn terminal(&self) -> Result<Option<File>> {
        match &self.input {
            ShellInput::ControllingTerminal(tty) => {
                tty.try_clone().map(Some).context("use", "/dev/tty")
            }
            _ => Ok(None),
        }
    }

    /// Connects the streams of `guest` to `/dev/tty`, if the shell runs there.
    pub fn connect(&self, guest: &mut Guest) -> Result<()> {
        for connect in [Guest::stdin, Guest::stdout, Guest::stderr] {
            if let Some(tty) = self.terminal()? {
                connect(guest, tty);
            }
        }
        Ok(())
    }

    /// Turns a misleading success into an error, and otherwise returns `outcome`. The shell's exit
    /// status 0 is misleading if the shell ran in place of tests, or if it never got a command.
    pub fn judge(&self, outcome: Outcome, has_forwarded_stdin: bool) -> Result<Outcome> {
        let refuse = |cause: &str, remedy: &str| {
            Err(Error::new("pass", "the run", cause).with_remedy(remedy))
        };
        if !outcome.success() {
            Ok(outcome)
        } else if self.replaces_tests {
            Err(no_tests_error("-shell"))
        } else if matches!(self.input, ShellInput::StdinStream) && !has_forwarded_stdin {
            refuse("stdin ended without a command for -shell", PIPE_REMEDY)
        } else {
            Ok(outcome)
        }
    }
}

/// Returns whether nextest is asking the program for its list of tests. `-shell` must be ignored
/// for that run, or nextest would take the shell's output for the list.
pub fn is_nextest_listing(program: &ProgramSpec) -> bool {
    is_under_nextest()
        && program.args.iter().any(|arg| arg == "--list")
        && is_started_by_test_tool(program)
}

fn is_under_nextest() -> bool {
    std::env::var_os("NEXTEST").is_some()
}

fn no_input_error() -> Error {
    let cause = "it would have no input, and there is no terminal to open it on";
    Error::new("open", "the shell of -shell", cause).with_remedy(if is_under_nextest() {
        NEXTEST_REMEDY
    } else {
        PIPE_REMEDY
    })
}

/// Returns whether reading `fd` can never yield a byte. It consumes nothing, and does not block.
///
/// A closed stdin needs no case of its own: Rust's runtime reopens it on `/dev/null`.
fn has_ended(fd: BorrowedFd<'_>) -> bool {
    let (Ok(stat), Ok(flags)) = (rustix::fs::fstat(fd), rustix::fs::fcntl_getfl(fd)) else {
        return true;
    };
    if flags & OFlags::ACCMODE == OFlags::WRONLY {
        return true;
    }
    match FileType::from_raw_mode(stat.st_mode) {
        FileType::CharacterDevice => stat.st_rdev == rustix::fs::makedev(1, 3),
        FileType::Fifo | FileType::Socket => {
            let mut polled = [PollFd::new(&fd, PollFlags::RDHUP)];
            let has_no_writer =
                rustix::event::poll(&mut polled, Some(&Timespec::default())) == Ok(1);
            has_no_writer && rustix::io::ioctl_fionread(fd).unwrap_or(0) == 0
        }
        _ => {
            let offset = rustix::fs::tell(fd).unwrap_or(0);
            rustix::io::pread(fd, &mut [0][..], offset) != Ok(1)
        }
    }
}

/// Opens the controlling terminal, if there is one and this process is in its foreground. In the
/// background, where nextest runs its tests, the shell would wait for input for ever.
fn open_terminal() -> Option<File> {
    let tty = File::options().read(true).write(true).open("/dev/tty");
    let tty = tty.ok().filter(|tty| is_in_foreground(tty.as_fd()))?;
    wait_for_other_shells(&tty);
    Some(tty)
}

/// Waits for an exclusive lock on the terminal, which is held until `tty` is closed. `go test` runs
/// packages in parallel, and their shells must take turns. Locking all of `/dev/tty` would also
/// block shells on other terminals, since that file is the same inode for every terminal. So the
/// lock covers a single byte, whose offset is this terminal's session id.
#[allow(unsafe_code)]
fn wait_for_other_shells(tty: &File) {
    let Ok(session) = rustix::termios::tcgetsid(tty) else {
        return;
    };
    // SAFETY: all zeros are a valid `flock`, whose offset counts from the start of the file.
    let mut range: libc::flock = unsafe { std::mem::zeroed() };
    range.l_type = libc::F_WRLCK as _;
    range.l_start = session.as_raw_nonzero().get().into();
    range.l_len = 1;
    // SAFETY: the descriptor is open, and `F_OFD_SETLKW` only reads the `flock`.
    unsafe { libc::fcntl(tty.as_raw_fd(), libc::F_OFD_SETLKW, &range) };
}

#[cfg(test)]
mod tests {
    use std::io::{Read, Seek, Write};
    use std::net::Shutdown;
    use std::os::unix::net::UnixStream;

    use super::*;
    use crate::relay::Ending;

    fn status(input: ShellInput, replaces_tests: bool, had_input: bool, ending: Ending) -> u8 {
        let session = ShellSession {
            input,
            replaces_tests,
        };
        match session.judge(Outcome::with_ending(ending), had_input) {
            Ok(outcome) => outcome.status(),
            Err(error) => error.status(),
        }
    }

    #[test]
    fn a_shell_in_place_of_tests_never_passes_and_keeps_a_failing_status() {
        for (code, expected) in [(0, 255), (3, 3)] {
            for input in [ShellInput::StdinTerminal, ShellInput::StdinStream] {
                assert_eq!(status(input, true, true, Ending::Exited(code)), expected);
            }
        }
    }

    #[test]
    fn a_shell_passes_after_piped_commands_or_on_a_terminal_but_not_on_an_empty_pipe() {
        let success = Ending::Exited(0);
        assert_eq!(status(ShellInput::StdinStream, false, true, success), 0);
        assert_eq!(status(ShellInput::StdinTerminal, false, false, success), 0);
        assert_eq!(status(ShellInput::StdinStream, false, false, success), 255);
    }

    #[test]
    fn the_null_device_a_directory_and_a_file_at_its_end_have_no_input() {
        for path in ["/dev/null", "/"] {
            assert!(has_ended(File::open(path).unwrap().as_fd()), "{path}");
        }
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(b"ls").unwrap();
        assert!(has_ended(file.as_fd()));
        file.rewind().unwrap();
        assert!(!has_ended(file.as_fd()));
        assert_eq!(io::read_to_string(file).unwrap(), "ls");
    }

    #[test]
    fn a_stream_has_input_while_it_has_a_writer_or_unread_bytes() {
        let (pipe_reader, pipe_writer) = io::pipe().unwrap();
        assert!(!has_ended(pipe_reader.as_fd()) && has_ended(pipe_writer.as_fd()));

        let (mut reader, mut writer) = UnixStream::pair().unwrap();
        assert!(!has_ended(reader.as_fd()));
        writer.write_all(b"ls").unwrap();
        writer.shutdown(Shutdown::Write).unwrap();
        assert!(!has_ended(reader.as_fd()));
        reader.read_exact(&mut [0; 2]).unwrap();
        assert!(has_ended(reader.as_fd()));
    }
}
