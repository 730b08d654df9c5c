//! [`Stdio`], which chooses what a program's stdin, stdout or stderr is connected to.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::process::{ChildStderr, ChildStdin, ChildStdout};
use std::sync::Arc;

/// Describes what the guest program's stdin, stdout or stderr is connected to, like
/// `std::process::Stdio`. A file, a pipe or any `OwnedFd` can be converted into this type.
#[derive(Clone, Debug)]
pub struct Stdio(StdioKind);

/// The possible values of a [`Stdio`].
#[derive(Clone, Debug)]
enum StdioKind {
    Inherit,
    Null,
    Piped,
    Descriptor(Arc<OwnedFd>),
}

impl Stdio {
    /// Connects the stream to the same stream of this process.
    pub fn inherit() -> Self {
        Self(StdioKind::Inherit)
    }

    /// Connects the stream to `/dev/null`.
    pub fn null() -> Self {
        Self(StdioKind::Null)
    }

    /// Connects the stream to a new pipe, whose other end is in [`Running`](crate::Running).
    pub fn piped() -> Self {
        Self(StdioKind::Piped)
    }

    fn open(&self, inherited: BorrowedFd<'_>, direction: StreamDirection) -> io::Result<StreamFds> {
        let program_end = match &self.0 {
            StdioKind::Inherit => inherited.try_clone_to_owned()?,
            StdioKind::Null => File::options()
                .read(true)
                .write(true)
                .open("/dev/null")?
                .into(),
            StdioKind::Descriptor(fd) => fd.try_clone()?,
            StdioKind::Piped => return StreamFds::pipe(direction),
        };
        Ok(StreamFds {
            program_end,
            caller_end: None,
        })
    }
}

/// The caller's choice for each of the program's streams. A stream that is `None` is inherited.
#[derive(Clone, Default)]
pub(super) struct StdioConfig {
    pub stdin: Option<Stdio>,
    pub stdout: Option<Stdio>,
    pub stderr: Option<Stdio>,
}

impl StdioConfig {
    /// Connects stdin, stdout and stderr.
    pub fn open(&self) -> io::Result<[StreamFds; 3]> {
        let or_inherited = |choice: &Option<Stdio>| choice.clone().unwrap_or_else(Stdio::inherit);
        Ok([
            or_inherited(&self.stdin).open(io::stdin().as_fd(), StreamDirection::ToProgram)?,
            or_inherited(&self.stdout).open(io::stdout().as_fd(), StreamDirection::FromProgram)?,
            or_inherited(&self.stderr).open(io::stderr().as_fd(), StreamDirection::FromProgram)?,
        ])
    }
}

/// Whether the program reads a stream or writes it.
enum StreamDirection {
    ToProgram,
    FromProgram,
}

/// The open file descriptors behind the program's stdin, stdout or stderr.
pub(super) struct StreamFds {
    /// The descriptor that the launcher reads or writes on behalf of the program in the guest.
    pub program_end: OwnedFd,
    /// If the stream is piped, the other end of the pipe, which is handed to the code that uses
    /// this library.
    pub caller_end: Option<OwnedFd>,
}

impl StreamFds {
    fn pipe(direction: StreamDirection) -> io::Result<Self> {
        let (read, write) = io::pipe()?;
        Ok(match direction {
            StreamDirection::ToProgram => Self {
                program_end: read.into(),
                caller_end: Some(write.into()),
            },
            StreamDirection::FromProgram => Self {
                program_end: write.into(),
                caller_end: Some(read.into()),
            },
        })
    }
}

macro_rules! from_descriptors {
    ($($owner:ty),*) => {$(
        impl From<$owner> for Stdio {
            fn from(fd: $owner) -> Self {
                Self(StdioKind::Descriptor(Arc::new(fd.into())))
            }
        }
    )*};
}

from_descriptors!(
    OwnedFd,
    File,
    io::PipeReader,
    io::PipeWriter,
    ChildStdin,
    ChildStdout,
    ChildStderr
);
