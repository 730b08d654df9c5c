//! A pipe with named fields for its two ends.

use rustix::fd::OwnedFd;
use rustix::io::Result;
use rustix::pipe::{PipeFlags, pipe_with};

/// Both ends of a pipe. They are close-on-exec.
pub struct Pipe {
    pub reader: OwnedFd,
    pub writer: OwnedFd,
}

impl Pipe {
    pub fn new() -> Result<Self> {
        Self::with(PipeFlags::empty())
    }

    pub fn with(flags: PipeFlags) -> Result<Self> {
        let (reader, writer) = pipe_with(flags | PipeFlags::CLOEXEC)?;
        Ok(Self { reader, writer })
    }
}
