//! What a process writes to its stderr, kept for an error message.

use std::fs::File;
use std::os::unix::fs::FileExt;

use rustix::fs::FallocateFlags;

/// How many bytes are kept.
const KEPT: usize = 4096;

pub struct CapturedStderr(File);

impl From<File> for CapturedStderr {
    fn from(stderr: File) -> Self {
        Self(stderr)
    }
}

impl CapturedStderr {
    /// The start of what has been written.
    pub fn text(&self) -> String {
        let mut text = vec![0; KEPT];
        let length = self.0.read_at(&mut text, 0).unwrap_or(0);
        String::from_utf8_lossy(&text[..length]).into_owned()
    }

    /// Forgets all but that start, since a guest can make QEMU write without end.
    pub fn trim(&self) {
        let flags = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
        let _ = rustix::fs::fallocate(&self.0, flags, KEPT as u64, 1 << 60);
    }
}
