//! Clean-up that happens even if this process is killed.

use std::ffi::OsStr;
use std::io::{self, Write};
use std::os::fd::BorrowedFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use crate::error::{Context, Result};

/// A shell that waits on a pipe, and runs a command if the pipe closes before it is dismissed by
/// being dropped.
pub struct CleanupGuard(Child);

impl CleanupGuard {
    /// `script` sees `args` as `$1` and onward, and `stdout` as its descriptor 1.
    pub fn start(script: &str, args: &[&OsStr], stdout: Stdio) -> io::Result<Self> {
        let script = format!("trap '' HUP INT QUIT TERM TTOU; read -r _ || {{ {script}; }}");
        let mut shell = Command::new("/bin/sh");
        shell
            .args(["-c", &script, "launcher-janitor"])
            .args(args)
            .env_clear()
            .env("PATH", "/usr/bin:/bin");
        // Test runners kill a whole process group, and this one must outlive that.
        shell
            .process_group(0)
            .stdin(Stdio::piped())
            .stdout(stdout)
            .stderr(Stdio::null())
            .spawn()
            .map(Self)
    }

    /// One that gives `terminal` the modes that it has now.
    pub fn of_terminal(terminal: BorrowedFd<'_>) -> io::Result<Self> {
        let saved = Command::new("stty")
            .arg("-g")
            .stdin(terminal.try_clone_to_owned()?)
            .output()?
            .stdout;
        Self::start(
            r#"stty "$1" <&1"#,
            &[OsStr::from_bytes(saved.trim_ascii())],
            terminal.try_clone_to_owned()?.into(),
        )
    }
}

impl Drop for CleanupGuard {
    fn drop(&mut self) {
        if let Some(mut pipe) = self.0.stdin.take() {
            let _ = pipe.write_all(b"\n");
        }
        let _ = self.0.wait();
    }
}

/// A private temporary directory that goes away on drop, and also after SIGKILL.
pub struct ScratchDir {
    path: PathBuf,
    _guard: Option<CleanupGuard>,
}

impl ScratchDir {
    /// The start of every such directory's name.
    pub const PREFIX: &str = "launcher-scratch-";

    /// Makes one in `TMPDIR`, or in `/tmp` if that cannot be used.
    pub fn new() -> Result<Self> {
        Self::new_in(&std::env::temp_dir())
            .or_else(|error| Self::new_in(Path::new("/tmp")).map_err(|_| error))
    }

    /// Makes one in `parent`.
    pub fn new_in(parent: &Path) -> Result<Self> {
        use std::os::unix::fs::DirBuilderExt;
        let path = std::path::absolute(parent.join(Self::fresh_name()))
            .context("make a directory in", parent.display())?;
        // The janitor comes first, so that there is no moment in which a kill leaves the directory
        // behind. It tries twice because a child that is dying with this process may still be
        // writing there.
        let script = r#"rm -rf -- "$1" || { sleep 1; rm -rf -- "$1"; }"#;
        let guard = CleanupGuard::start(script, &[path.as_os_str()], Stdio::null()).ok();
        std::fs::DirBuilder::new()
            .mode(0o700)
            .create(&path)
            .context("make a directory in", parent.display())?;
        Ok(Self {
            path,
            _guard: guard,
        })
    }

    /// A name that nothing has. Process ids would not do, since each container counts from 1.
    pub fn fresh_name() -> String {
        let mut random = [0u8; 8];
        let _ = rustix::rand::getrandom(&mut random, rustix::rand::GetRandomFlags::empty());
        format!("{}{:016x}", Self::PREFIX, u64::from_ne_bytes(random))
    }

    /// The directory's absolute path.
    pub fn path(&self) -> &Path {
        &self.path
    }
}

impl Drop for ScratchDir {
    fn drop(&mut self) {
        let _ = std::fs::remove_dir_all(&self.path);
    }
}
