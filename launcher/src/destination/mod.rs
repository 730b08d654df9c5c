//! Writing the files that the user names for a result, such as a report or a packed initramfs.

mod protection;

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

pub use self::protection::check_destinations;
use crate::error::{Context, Result};
use crate::host::{AtomicFile, ReplacementModePolicy, resolve_existing};

/// A host file to which the launcher writes a result, such as the JSON of `-report`. The path is
/// resolved before any guest runs. Otherwise a guest with a writable shared directory could
/// redirect the write, by replacing a part of the path with a symbolic link.
pub struct ResultFile {
    /// The action that an error message names, such as "write the report".
    action: &'static str,
    path: PathBuf,
    /// The open file, if the destination is not a regular file. A destination such as `/dev/stderr`
    /// is appended to rather than replaced.
    stream: Option<File>,
}

impl ResultFile {
    pub fn open(action: &'static str, given: &Path) -> Result<Self> {
        Self::resolve(action, given).context(action, given.display())
    }

    fn resolve(action: &'static str, given: &Path) -> io::Result<Self> {
        const DESCRIPTORS: [&str; 4] = ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc"];
        let path = std::path::absolute(given)?;
        let is_descriptor = DESCRIPTORS.iter().any(|start| path.starts_with(start));
        if is_descriptor || path.metadata().is_ok_and(|metadata| !metadata.is_file()) {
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

    /// Calls `fill` to write the content. A regular file is replaced atomically.
    pub fn write(&self, fill: impl FnOnce(&File) -> io::Result<()>) -> Result<()> {
        let written = match &self.stream {
            Some(stream) => fill(stream),
            None => self.replace(fill),
        };
        written.context(self.action, self.path.display())
    }

    fn replace(&self, fill: impl FnOnce(&File) -> io::Result<()>) -> io::Result<()> {
        let file = AtomicFile::at(&self.path)?;
        fill(&file.file)?;
        file.replace_existing(0o644, ReplacementModePolicy::NoWiderThanExisting)
    }
}
