//! A user's project in a temporary directory, and the kernels to run in it.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;

use sysinit_launcher::Arch;
use xtask::image::kernels;
use xtask::workspace;

/// Returns the path of the `image-runner` under test.
pub fn runner() -> &'static Path {
    static RUNNER: OnceLock<PathBuf> = OnceLock::new();
    RUNNER.get_or_init(|| {
        let named = std::env::var_os("SYSINIT_COMMANDS").map(PathBuf::from);
        named
            .unwrap_or_else(|| workspace::commands("dev").unwrap())
            .join("image-runner")
    })
}

/// Returns a tiny kernel whose command line selects how it exits. See `tests/kernels/asm/amd64.s`.
pub fn amd64_kernel() -> &'static Path {
    static KERNEL: OnceLock<PathBuf> = OnceLock::new();
    KERNEL.get_or_init(|| kernels::assembled(Arch::Amd64).unwrap())
}

pub fn uefi_kernel() -> &'static Path {
    static KERNEL: OnceLock<PathBuf> = OnceLock::new();
    KERNEL.get_or_init(|| kernels::compiled("uefi-kernel", kernels::UEFI).unwrap())
}

/// A path at which cargo would put a test binary.
pub const TEST: &str = "target/debug/deps/kernel-0123456789abcdef";
/// A path at which cargo would put a program.
pub const PROGRAM: &str = "target/debug/kernel";

/// A cargo package in a temporary directory, in which `image-runner` is run.
pub struct ImageTestProject(tempfile::TempDir);

impl ImageTestProject {
    /// Creates a package with these `settings`, and copies `kernel` to both [`TEST`] and
    /// [`PROGRAM`].
    pub fn new(kernel: &Path, settings: &str) -> Self {
        let project = Self::empty();
        project.set(settings);
        for path in [TEST, PROGRAM] {
            project.write(path, fs::read(kernel).unwrap());
        }
        project
    }

    pub fn empty() -> Self {
        // The directory's name has a comma and spaces on purpose, to test that paths are escaped in
        // QEMU's options.
        let directory = tempfile::Builder::new().prefix("my os, v1 ").tempdir();
        Self(directory.unwrap())
    }

    /// Rewrites `Cargo.toml`, with `settings` as its `[package.metadata.image-runner]` table.
    pub fn set(&self, settings: &str) {
        self.write(
            "Cargo.toml",
            format!("[package]\nname = 'kernel'\n[package.metadata.image-runner]\n{settings}"),
        );
    }

    pub fn path(&self, path: &str) -> PathBuf {
        self.0.path().join(path)
    }

    pub fn write(&self, path: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(path).parent().unwrap()).unwrap();
        fs::write(self.path(path), content).unwrap();
    }

    /// Writes an executable shell script.
    pub fn script(&self, path: &str, body: &str) {
        self.write("script.txt", format!("#!/bin/sh\n{body}\n"));
        // Let `cp` create the executable. If this process wrote the file, a child that another test
        // is forking could inherit the open descriptor, and executing the file would fail with
        // ETXTBSY.
        let mut copy = Command::new("cp");
        copy.args(["script.txt", path]).current_dir(&self.0);
        assert!(copy.status().unwrap().success());
        fs::set_permissions(self.path(path), fs::Permissions::from_mode(0o755)).unwrap();
    }

    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = workspace::command(runner());
        command
            .args(args)
            .current_dir(&self.0)
            .env("LAUNCHER_CACHE", workspace::target("kernels/cache"));
        command.env_remove("DISPLAY").env_remove("WAYLAND_DISPLAY");
        command
    }

    pub fn run(&self, args: &[&str]) -> CommandTextOutput {
        CommandTextOutput::of(&mut self.command(args))
    }

    /// Builds the image for `executable`, and returns the image's path.
    pub fn build(&self, executable: &str) -> PathBuf {
        self.run(&["build", executable])
            .assert_status(0)
            .stdout
            .trim_end()
            .into()
    }
}

/// The exit status and the text output of a finished command.
#[derive(Debug)]
pub struct CommandTextOutput {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl CommandTextOutput {
    /// Runs `command` to its end.
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        Self {
            status: output.status.code(),
            stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
            stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
        }
    }

    /// Asserts that the command exited with `status`.
    #[track_caller]
    pub fn assert_status(self, status: i32) -> Self {
        assert_eq!(
            self.status,
            Some(status),
            "\n{}\n{}",
            self.stdout.escape_debug(),
            self.stderr
        );
        self
    }

    /// Asserts that stdout contains `text`.
    #[track_caller]
    pub fn assert_stdout(self, text: &str) -> Self {
        assert!(
            self.stdout.contains(text),
            "no {text:?} on stdout: {self:#?}"
        );
        self
    }

    /// Asserts that stderr contains `text`.
    #[track_caller]
    pub fn assert_stderr(self, text: &str) -> Self {
        assert!(
            self.stderr.contains(text),
            "no {text:?} on stderr: {self:#?}"
        );
        self
    }
}
