//! Clean-up that happens even if this process is killed.

use std::ffi::OsStr;
use std::io;
use std::os::fd::BorrowedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use super::idle_shell::HelperShellPurpose;
use super::owner_fs;
use super::process::{Process, ProcessBuilder};
use crate::error::{Context, Result};

/// A guard that runs a shell script if this process dies, even by SIGKILL, while the guard exists.
/// Dropping the guard cancels the script.
pub struct CleanupGuard {
    _shell: Process,
}

impl CleanupGuard {
    /// Starts a guard whose `script` gets `args` as `$1` and onward, and `stdout` as descriptor 1.
    pub fn start(script: &str, args: &[&OsStr], stdout: Stdio) -> io::Result<Self> {
        let shell = HelperShellPurpose::Cleanup {
            script,
            args,
            stdout,
        };
        Ok(Self {
            _shell: shell.start()?,
        })
    }

    /// Starts a guard that puts `terminal` back into its current modes if this process dies.
    pub fn of_terminal(terminal: BorrowedFd<'_>) -> io::Result<Self> {
        let mut stty = Command::new("stty");
        stty.arg("-g").stdin(terminal.try_clone_to_owned()?);
        let saved = ProcessBuilder::new(&mut stty).output(None)?.stdout;
        Self::start(
            r#"stty "$1" <&1"#,
            &[OsStr::from_bytes(saved.trim_ascii())],
            terminal.try_clone_to_owned()?.into(),
        )
    }
}

/// A private temporary directory. It is removed when this value is dropped, and also if this
/// process is killed.
pub struct ScratchDir {
    path: PathBuf,
    _guard: Option<CleanupGuard>,
}

impl ScratchDir {
    /// The prefix of every scratch directory's name.
    pub const PREFIX: &str = "launcher-scratch-";

    /// Creates a scratch directory in `TMPDIR`, or in `/tmp` if that fails.
    pub fn new() -> Result<Self> {
        Self::new_in(&std::env::temp_dir())
            .or_else(|error| Self::new_in(Path::new("/tmp")).map_err(|_| error))
    }

    /// Creates a scratch directory in `parent`.
    pub fn new_in(parent: &Path) -> Result<Self> {
        let path = std::path::absolute(parent.join(Self::fresh_name()))
            .context("make a directory in", parent.display())?;
        // Start the guard before creating the directory, so that there is no moment at which a kill
        // would leave the directory behind. The script tries `rm` twice, because a child that is
        // dying with this process may still be writing to the directory.
        let script = r#"rm -rf -- "$1" || { sleep 1; rm -rf -- "$1"; }"#;
        let guard = CleanupGuard::start(script, &[path.as_os_str()], Stdio::null()).ok();
        owner_fs::create_dir(&path).context("make a directory in", parent.display())?;
        Ok(Self {
            path,
            _guard: guard,
        })
    }

    /// Returns a random name for a scratch directory. A name based on the process id would not be
    /// unique, since processes in different containers can have the same id.
    pub fn fresh_name() -> String {
        let mut random = [0u8; 8];
        let _ = rustix::rand::getrandom(&mut random, rustix::rand::GetRandomFlags::empty());
        format!("{}{:016x}", Self::PREFIX, u64::from_ne_bytes(random))
    }

    /// Returns the directory's absolute path.
    pub fn path(&self) -> &Path {
        &self.path
    }
}

impl Drop for ScratchDir {
    fn drop(&mut self) {
        let _ = owner_fs::remove_all(&self.path);
    }
}
