//! The stderr of a child process, captured for error messages.

use std::fs::File;
use std::os::unix::fs::FileExt;

use rustix::fs::FallocateFlags;

/// How many bytes are kept from the start of the output.
const MAX_BYTES: usize = 4096;

/// A file in memory to which a child process writes its stderr.
pub struct CapturedStderr(File);

impl From<File> for CapturedStderr {
    fn from(stderr: File) -> Self {
        Self(stderr)
    }
}

impl CapturedStderr {
    /// Returns the start of what the child has written.
    pub fn text(&self) -> String {
        let mut text = vec![0; MAX_BYTES];
        let length = self.0.read_at(&mut text, 0).unwrap_or(0);
        String::from_utf8_lossy(&text[..length]).into_owned()
    }

    /// Discards all output except the first [`MAX_BYTES`] bytes, to free its memory. Without this,
    /// a guest that makes QEMU write to stderr endlessly could exhaust the host's memory.
    pub fn trim(&self) {
        let flags = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
        let _ = rustix::fs::fallocate(&self.0, flags, MAX_BYTES as u64, 1 << 60);
    }
}
