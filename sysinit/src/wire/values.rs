//! Field types that are encoded as one `u32`: flags, streams, signal targets and terminal sizes.

use super::define::flags;
use super::field::{Field, Sink};

flags! {
    /// The options of a `Start` frame, which say how the init starts the program.
    struct StartFlags {
        /// stdin is the guest's terminal rather than a pipe.
        stdin_on_terminal = 1,
        /// stdout is the guest's terminal rather than a pipe.
        stdout_on_terminal = 2,
        /// stderr is the guest's terminal rather than a pipe.
        stderr_on_terminal = 4,
        /// stderr is redirected to stdout.
        merged = 8,
        /// The guest's terminal echoes input and converts line endings. The host asks for this when
        /// its own terminal is in raw mode, and so does neither.
        cooked = 16,
        /// The program is PID 1 of a new PID namespace.
        pid_one = 32,
        /// After the program exits, the init keeps handling frames until the host sends
        /// [`Finish`](super::Finish).
        linger = 64,
        /// To run the `-before` commands and switch the user, the program's process runs the
        /// [`PRELUDE_SCRIPT`](super::PRELUDE_SCRIPT) before `execve`. Since version 2.
        prelude = 128,
    }
}

impl StartFlags {
    /// Whether any stream is on the terminal.
    pub fn has_terminal(self) -> bool {
        self.stdin_on_terminal || self.stdout_on_terminal || self.stderr_on_terminal
    }
}

flags! {
    /// The options of a `Module` frame, which say how the init loads a kernel module.
    struct ModuleFlags {
        /// A failure to load the module is ignored.
        optional = 1,
        /// The module's file is kept. By default the init deletes the file.
        keep_file = 2,
        /// The module is skipped if it fails with `ENODEV`, or depends on a skipped module.
        /// An init that does not know this flag ignores it.
        may_lack_hardware = 4,
    }
}

/// One of the program's standard streams, identified by its descriptor number. A received frame may
/// hold any number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stream(pub u32);

impl Stream {
    /// The program's standard input.
    pub const STDIN: Self = Self(0);
    /// The program's standard output.
    pub const STDOUT: Self = Self(1);
    /// The program's standard error.
    pub const STDERR: Self = Self(2);
}

impl Field<'_> for Stream {
    fn read(payload: &mut &[u8]) -> Self {
        Self(u32::read(payload))
    }

    fn write(&self, sink: Sink<'_>) {
        self.0.write(sink);
    }
}

/// The process or processes in the guest that a `Signal` frame is addressed to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    /// The program that the init has started for the launcher.
    Program,
    /// Every process but the init.
    All,
    /// The program's process group. Since version 2.
    Group,
    /// The process with this id.
    Process(u32),
}

impl Target {
    const PROGRAM: u32 = 0;
    /// The encoding of `All`: -1, which also means every process for `kill`.
    const ALL: u32 = u32::MAX;
    const GROUP: u32 = u32::MAX - 1;
}

impl Field<'_> for Target {
    fn read(payload: &mut &[u8]) -> Self {
        match u32::read(payload) {
            Self::PROGRAM => Self::Program,
            Self::ALL => Self::All,
            Self::GROUP => Self::Group,
            id => Self::Process(id),
        }
    }

    fn write(&self, sink: Sink<'_>) {
        let number = match *self {
            Self::Program => Self::PROGRAM,
            Self::All => Self::ALL,
            Self::Group => Self::GROUP,
            Self::Process(id) => id,
        };
        number.write(sink);
    }
}

/// The window size of a terminal. It is encoded as one `u32`, with the rows in the low 16 bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TerminalSize {
    /// The height, in characters.
    pub rows: u16,
    /// The width, in characters.
    pub columns: u16,
}

impl Field<'_> for TerminalSize {
    fn read(payload: &mut &[u8]) -> Self {
        let number = u32::read(payload);
        Self {
            rows: number as u16,
            columns: (number >> 16) as u16,
        }
    }

    fn write(&self, sink: Sink<'_>) {
        let number = u32::from(self.columns) << 16 | u32::from(self.rows);
        number.write(sink);
    }
}
