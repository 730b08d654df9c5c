//! Where a program's streams lead.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;

/// What to connect one of the program's streams to. A file, pipe or socket converts into it.
#[derive(Clone, Debug)]
pub struct Stdio(Kind);

#[derive(Clone, Debug)]
enum Kind {
    Inherit,
    Null,
    Piped,
    Given(Arc<OwnedFd>),
}

impl Stdio {
    /// This process's own stream.
    pub fn inherit() -> Self {
        Self(Kind::Inherit)
    }

    /// `/dev/null`.
    pub fn null() -> Self {
        Self(Kind::Null)
    }

    /// A pipe, whose other end is in [`Running`](crate::Running).
    pub fn piped() -> Self {
        Self(Kind::Piped)
    }

    /// The descriptor for stream `number`, and the caller's end if it is a pipe.
    pub(crate) fn open(&self, number: usize) -> io::Result<(OwnedFd, Option<OwnedFd>)> {
        let only = match (&self.0, number) {
            (Kind::Inherit, 0) => io::stdin().as_fd().try_clone_to_owned()?,
            (Kind::Inherit, 1) => io::stdout().as_fd().try_clone_to_owned()?,
            (Kind::Inherit, _) => io::stderr().as_fd().try_clone_to_owned()?,
            (Kind::Null, _) => File::options().read(true).write(true).open("/dev/null")?.into(),
            (Kind::Given(fd), _) => fd.try_clone()?,
            (Kind::Piped, 0) => return io::pipe().map(|(read, write)| (read.into(), Some(write.into()))),
            (Kind::Piped, _) => return io::pipe().map(|(read, write)| (write.into(), Some(read.into()))),
        };
        Ok((only, None))
    }
}

impl<T: Into<OwnedFd>> From<T> for Stdio {
    fn from(fd: T) -> Self {
        Self(Kind::Given(Arc::new(fd.into())))
    }
}
