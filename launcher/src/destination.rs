//! A file that the user has named for a result, such as a report.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use crate::error::{Context, Result};
use crate::host::{AtomicFile, resolve_existing};

/// Where it leads is settled before any guest runs, which could plant links through a writable
/// share.
pub struct Destination {
    /// What messages call the writing.
    action: &'static str,
    path: PathBuf,
    /// Anything but a regular file, such as `/dev/stderr`, is appended to.
    stream: Option<File>,
}

impl Destination {
    pub fn open(action: &'static str, given: &Path) -> Result<Self> {
        Self::settle(action, given).context(action, given.display())
    }

    fn settle(action: &'static str, given: &Path) -> io::Result<Self> {
        const DESCRIPTORS: [&str; 4] = ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc"];
        let path = std::path::absolute(given)?;
        let is_descriptor = DESCRIPTORS.iter().any(|start| path.starts_with(start));
        if is_descriptor || path.metadata().is_ok_and(|found| !found.is_file()) {
            let stream = Some(File::options().append(true).open(&path)?);
            return Ok(Self {
                action,
                path,
                stream,
            });
        }
        let path = resolve_existing(&path);
        rustix::fs::access(path.with_file_name("."), rustix::fs::Access::WRITE_OK)?;
        Ok(Self {
            action,
            path,
            stream: None,
        })
    }

    /// Lets `fill` write the content. A regular file appears whole.
    pub fn write(&self, fill: impl FnOnce(&File) -> io::Result<()>) -> Result<()> {
        let written = match &self.stream {
            Some(stream) => fill(stream),
            None => self.replace(fill),
        };
        written.context(self.action, self.path.display())
    }

    fn replace(&self, fill: impl FnOnce(&File) -> io::Result<()>) -> io::Result<()> {
        let draft = AtomicFile::at(&self.path)?;
        fill(&draft.file)?;
        draft.finish(0o644)
    }
}
