//! The result of a finished command, and assertions on it.

use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Output};

/// The exit status and captured output of a finished command.
pub struct CommandOutput {
    /// The exit code, or 128 plus the signal number if a signal killed the command.
    pub status: i32,
    pub stdout: Vec<u8>,
    pub stderr: Vec<u8>,
}

impl From<Output> for CommandOutput {
    fn from(output: Output) -> Self {
        let status = match output.status.signal() {
            Some(signal) => 128 + signal,
            None => output.status.code().unwrap(),
        };
        Self {
            status,
            stdout: output.stdout,
            stderr: output.stderr,
        }
    }
}

impl From<Child> for CommandOutput {
    fn from(child: Child) -> Self {
        child.wait_with_output().unwrap().into()
    }
}

impl std::fmt::Debug for CommandOutput {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let end = |bytes: &[u8]| {
            String::from_utf8_lossy(&bytes[bytes.len().saturating_sub(6000)..]).into_owned()
        };
        write!(
            f,
            "status {}\n--- stdout\n{}\n--- stderr\n{}",
            self.status,
            end(&self.stdout),
            end(&self.stderr)
        )
    }
}

impl CommandOutput {
    pub fn out(&self) -> String {
        String::from_utf8_lossy(&self.stdout).into()
    }

    pub fn err(&self) -> String {
        String::from_utf8_lossy(&self.stderr).into()
    }

    /// Returns the trimmed part of stderr that follows `text`.
    #[track_caller]
    pub fn err_after(&self, text: &str) -> String {
        match self.err().split_once(text) {
            Some((_, rest)) => rest.trim().into(),
            None => panic!("expected {text:?}, got {self:?}"),
        }
    }

    /// Asserts that the command succeeded with an empty stderr, and returns its stdout.
    #[track_caller]
    pub fn ok(&self) -> String {
        assert!(self.status == 0 && self.stderr.is_empty(), "{self:?}");
        self.out()
    }

    /// Asserts that the command exited with `status`, and that stderr contains each of `texts`.
    #[track_caller]
    pub fn ends(&self, status: i32, texts: &[&str]) -> &Self {
        assert!(
            self.status == status && texts.iter().all(|text| self.err().contains(text)),
            "expected {status} and {texts:?}, got {self:?}"
        );
        self
    }

    /// Like [`Self::ends`], and also asserts that every line of stderr is a message from the
    /// launcher.
    #[track_caller]
    pub fn says(&self, status: i32, texts: &[&str]) -> &Self {
        assert!(
            self.err()
                .lines()
                .all(|line| line.starts_with("launcher: ")),
            "{self:?}"
        );
        self.ends(status, texts)
    }
}
