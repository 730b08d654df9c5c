//! An open file whose errors include its path.

use core::fmt;

use rustix::fd::{AsFd, BorrowedFd, OwnedFd};
use rustix::fs::{OFlags, SeekFrom};
use rustix::io::{Errno, retry_on_intr};

use super::content;
use crate::linux::bytes::AsBytes;
use crate::linux::c_text::CStrBuffer;
use crate::linux::error::{Context, ObjectName, Result};

/// An open file, device, pipe or socket, which is closed on drop. Errors from its methods include
/// its path.
///
/// The descriptor is close-on-exec, so a child program inherits it only as one of its standard
/// streams:
///
/// ```no_run
/// use sysinit::fd::AsFd;
/// use sysinit::{fs::File, process::Command};
///
/// let null = File::open("/dev/null")?;
/// let log = File::append("/run/log")?;
/// Command::new("/main").stdin(null.as_fd()).stdout(log.as_fd()).run()?;
/// # Ok::<(), sysinit::Error>(())
/// ```
pub struct File {
    fd: OwnedFd,
    name: ObjectName,
}

impl File {
    /// Opens a file for reading.
    ///
    /// # Errors
    ///
    /// Fails if the file cannot be opened, for example with `ENOENT` or `EACCES`.
    pub fn open(path: impl AsBytes) -> Result<Self> {
        Self::open_with(path, OFlags::RDONLY)
    }

    /// Opens a file for writing, and truncates it. A missing file is created.
    ///
    /// # Errors
    ///
    /// Fails if the file cannot be opened or created, for example with `ENOENT` if its parent
    /// directory is missing.
    pub fn create(path: impl AsBytes) -> Result<Self> {
        Self::open_with(path, OFlags::WRONLY | OFlags::CREATE | OFlags::TRUNC)
    }

    /// Opens a file for appending. A missing file is created.
    ///
    /// # Errors
    ///
    /// Fails if the file cannot be opened or created, for example with `ENOENT` if its parent
    /// directory is missing.
    pub fn append(path: impl AsBytes) -> Result<Self> {
        Self::open_with(path, OFlags::WRONLY | OFlags::CREATE | OFlags::APPEND)
    }

    /// Opens a file with `flags`, such as `OFlags::RDWR`. `CLOEXEC` and `NOCTTY` are always added.
    /// A new file gets the mode `0o644`, less the umask. See
    /// [`open(2)`](https://man7.org/linux/man-pages/man2/open.2.html).
    ///
    /// # Errors
    ///
    /// Fails with the errno of `open` if the file cannot be opened with `flags`.
    pub fn open_with(path: impl AsBytes, flags: OFlags) -> Result<Self> {
        let path = path.as_text_bytes();
        let fd = content::open(CStrBuffer::new().set(path)?, flags)?;
        Ok(Self::named(fd, path))
    }

    /// Wraps `fd` in a `File`. Error messages refer to the file as `name`.
    pub(crate) fn named(fd: OwnedFd, name: &[u8]) -> Self {
        Self {
            fd,
            name: ObjectName::new(name),
        }
    }

    /// Reads once into `buffer`, and returns the bytes that were read. The result is empty at end
    /// of file. See [`read(2)`](https://man7.org/linux/man-pages/man2/read.2.html).
    ///
    /// # Errors
    ///
    /// Fails with the errno of `read`. An interrupted read is retried.
    pub fn read<'a>(&self, buffer: &'a mut [u8]) -> Result<&'a [u8]> {
        let count = retry_on_intr(|| rustix::io::read(&self.fd, &mut *buffer))
            .context("read", self.name.as_bytes())?;
        Ok(buffer.get(..count).unwrap_or_default())
    }

    /// Reads until `buffer` is full.
    ///
    /// # Errors
    ///
    /// Fails if a read fails, and with `ENODATA` if the file ends before `buffer` is full.
    pub fn read_exact(&self, mut buffer: &mut [u8]) -> Result {
        while !buffer.is_empty() {
            let count = self.read(buffer)?.len();
            if count == 0 {
                return Err(Errno::NODATA).context("read", self.name.as_bytes());
            }
            buffer = buffer.get_mut(count..).unwrap_or_default();
        }
        Ok(())
    }

    /// Reads the rest of the file into `buffer`, and returns the bytes that were read.
    ///
    /// # Errors
    ///
    /// Fails if a read fails, and with `EFBIG` if the rest of the file does not fit into `buffer`.
    pub fn read_to_end<'a>(&self, buffer: &'a mut [u8]) -> Result<&'a [u8]> {
        content::read_all(self.as_fd(), buffer).context("read", self.name.as_bytes())
    }

    /// Writes all of `bytes`. See [`write(2)`](https://man7.org/linux/man-pages/man2/write.2.html).
    ///
    /// # Errors
    ///
    /// Fails if a write fails, for example with `ENOSPC` or `EPIPE`. Some of the bytes may have
    /// been written by then.
    pub fn write_all(&self, bytes: impl AsBytes) -> Result {
        content::write_all(self.as_fd(), bytes.as_text_bytes())
            .context("write", self.name.as_bytes())
    }

    /// Writes each of `pieces` in order. Unlike `write!`, this method links no formatting code into
    /// an init.
    ///
    /// # Errors
    ///
    /// Fails if a write fails, as [`write_all`](Self::write_all) does.
    pub fn write_pieces(&self, pieces: &[&[u8]]) -> Result {
        content::write_pieces(self.as_fd(), pieces).context("write", self.name.as_bytes())
    }

    /// Moves the file position to `offset` bytes from the start of the file. See
    /// [`lseek(2)`](https://man7.org/linux/man-pages/man2/lseek.2.html).
    ///
    /// # Errors
    ///
    /// Fails with the errno of `lseek`, such as `ESPIPE` for a pipe or a socket.
    pub fn seek(&self, offset: u64) -> Result {
        rustix::fs::seek(&self.fd, SeekFrom::Start(offset))
            .context("seek in", self.name.as_bytes())?;
        Ok(())
    }
}

impl AsFd for File {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.fd.as_fd()
    }
}

impl From<OwnedFd> for File {
    fn from(fd: OwnedFd) -> Self {
        Self::named(fd, b"a descriptor")
    }
}

impl From<File> for OwnedFd {
    fn from(file: File) -> Self {
        file.fd
    }
}

/// Lets `write!` print to the file, without buffering.
impl fmt::Write for File {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.write_all(text).map_err(|_| fmt::Error)
    }
}

impl fmt::Debug for File {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "File({})", self.name.as_bytes().escape_ascii())
    }
}
