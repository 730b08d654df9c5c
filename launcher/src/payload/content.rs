//! The content of a file that goes into the guest. It is read in pieces, and only when it is sent.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use sysinit::wire;

use crate::error::{Context, Error, Result};
use crate::linux::ModuleBytesLocation;

/// Where the bytes of a guest file come from: a host file, memory, or a kernel module.
#[derive(Clone, Debug)]
pub enum FileContent {
    Host { path: PathBuf, size: u64 },
    Bytes(Cow<'static, [u8]>),
    Module(ModuleBytesLocation),
}

impl FileContent {
    pub const EMPTY: Self = Self::Bytes(Cow::Borrowed(&[]));

    pub fn open(self) -> Result<ContentReader> {
        match self {
            Self::Host { path, size } => {
                let file = open_without_blocking(&path).context("read", path.display())?;
                Ok(ContentReader {
                    left: size,
                    source: Box::new(file),
                    name: path,
                })
            }
            Self::Bytes(bytes) => Ok(ContentReader::of_bytes(bytes)),
            Self::Module(stored) => Ok(ContentReader::of_bytes(stored.read()?.into())),
        }
    }
}

/// Reads a [`FileContent`] from start to end.
pub struct ContentReader {
    /// The number of bytes that have not been read yet.
    pub left: u64,
    source: Box<dyn Read + Send>,
    name: PathBuf,
}

impl ContentReader {
    fn of_bytes(bytes: Cow<'static, [u8]>) -> Self {
        Self {
            left: bytes.len() as u64,
            source: Box::new(io::Cursor::new(bytes)),
            name: PathBuf::new(),
        }
    }

    /// Returns the length of the next piece to read, which is at most the payload of one protocol
    /// message.
    pub fn piece(&self) -> usize {
        self.left.min(wire::MAX_PAYLOAD as u64) as usize
    }

    /// Appends the next piece to `buffer`. Fails if the file has shrunk since its size was read.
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

impl Read for ContentReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.source.by_ref().take(self.left).read(buffer)?;
        self.left -= count as u64;
        Ok(count)
    }
}

/// Opens a file with `O_NONBLOCK`. The file was a regular file when the launcher examined it, but
/// if a named pipe has replaced it since, a blocking `open` would wait for a writer.
fn open_without_blocking(path: &Path) -> io::Result<File> {
    File::options()
        .read(true)
        .custom_flags(libc::O_NONBLOCK)
        .open(path)
}
