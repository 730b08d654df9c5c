//! The bytes of a file that goes into the guest, read only when and as far as they are needed.

use std::borrow::Cow;
use std::io::{self, Read};
use std::path::PathBuf;

use sysinit::wire;

use crate::error::{Context, Error, Result};
use crate::linux::Stored;

#[derive(Clone, Debug)]
pub enum Content {
    Host { path: PathBuf, size: u64 },
    Bytes(Cow<'static, [u8]>),
    Module(Stored),
}

impl Content {
    pub const EMPTY: Self = Self::Bytes(Cow::Borrowed(&[]));

    pub fn open(self) -> Result<Reading> {
        match self {
            Self::Host { path, size } => {
                let file = std::fs::File::open(&path).context("read", path.display())?;
                Ok(Reading {
                    left: size,
                    source: Box::new(file),
                    name: path,
                })
            }
            Self::Bytes(bytes) => Ok(Reading::of_bytes(bytes)),
            Self::Module(stored) => Ok(Reading::of_bytes(stored.read()?.into())),
        }
    }
}

pub struct Reading {
    pub left: u64,
    source: Box<dyn Read + Send>,
    name: PathBuf,
}

impl Reading {
    fn of_bytes(bytes: Cow<'static, [u8]>) -> Self {
        Self {
            left: bytes.len() as u64,
            source: Box::new(io::Cursor::new(bytes)),
            name: PathBuf::new(),
        }
    }

    /// The length of the next piece.
    pub fn piece(&self) -> usize {
        self.left.min(wire::MAX_PAYLOAD as u64) as usize
    }

    /// Adds the next piece to `buffer`. It is an error if the file has shrunk since it was
    /// measured.
    pub fn read_piece(&mut self, buffer: &mut Vec<u8>) -> Result<()> {
        let start = buffer.len();
        buffer.resize(start + self.piece(), 0);
        self.left -= self.piece() as u64;
        match self.source.read_exact(&mut buffer[start..]) {
            Err(cause) if cause.kind() == io::ErrorKind::UnexpectedEof => Err(Error::new(
                "read",
                self.name.display(),
                "it changed while it was being read",
            )),
            read => read.context("read", self.name.display()),
        }
    }
}
