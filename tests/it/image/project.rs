//! A user's project in a temporary directory, and the kernels to run in it.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;

use sysinit_launcher::Arch;
use xtask::image::kernels;
use xtask::workspace;

pub fn runner() -> &'static Path {
    static RUNNER: OnceLock<PathBuf> = OnceLock::new();
    RUNNER.get_or_init(|| {
        let named = std::env::var_os("SYSINIT_COMMANDS").map(PathBuf::from);
        named
            .unwrap_or_else(|| workspace::commands("dev").unwrap())
            .join("image-runner")
    })
}

/// The kernel whose command line says how it ends. See `tests/kernels/asm/amd64.s`.
pub fn amd64_kernel() -> &'static Path {
    static KERNEL: OnceLock<PathBuf> = OnceLock::new();
    KERNEL.get_or_init(|| kernels::assembled(Arch::Amd64).unwrap())
}

pub fn uefi_kernel() -> &'static Path {
    static KERNEL: OnceLock<PathBuf> = OnceLock::new();
    KERNEL.get_or_init(|| kernels::compiled("uefi-kernel", kernels::UEFI).unwrap())
}

/// Where cargo would leave a test.
pub const TEST: &str = "target/debug/deps/kernel-0123456789abcdef";
/// Where cargo would leave a program.
pub const PROGRAM: &str = "target/debug/kernel";

pub struct Project(tempfile::TempDir);

impl Project {
    /// A package with these settings, and `kernel` as both [`TEST`] and [`PROGRAM`].
    pub fn new(kernel: &Path, settings: &str) -> Self {
        let project = Self::empty();
        project.set(settings);
        for path in [TEST, PROGRAM] {
            project.write(path, fs::read(kernel).unwrap());
        }
        project
    }

    pub fn empty() -> Self {
        // QEMU's options give commas and colons a meaning.
        let directory = tempfile::Builder::new().prefix("my os, v1 ").tempdir();
        Self(directory.unwrap())
    }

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

    pub fn script(&self, path: &str, body: &str) {
        self.write("script.txt", format!("#!/bin/sh\n{body}\n"));
        // A file that this process has had open for writing may stay busy in a child that another
        // test is starting.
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

    pub fn run(&self, args: &[&str]) -> Outcome {
        Outcome::of(&mut self.command(args))
    }

    /// Builds the image of an executable, and gives its path.
    pub fn build(&self, executable: &str) -> PathBuf {
        self.run(&["build", executable])
            .exits(0)
            .stdout
            .trim_end()
            .into()
    }
}

#[derive(Debug)]
pub struct Outcome {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        Self {
            status: output.status.code(),
            stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
            stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
        }
    }

    #[track_caller]
    pub fn exits(self, status: i32) -> Self {
        assert_eq!(
            self.status,
            Some(status),
            "\n{}\n{}",
            self.stdout.escape_debug(),
            self.stderr
        );
        self
    }

    #[track_caller]
    pub fn prints(self, text: &str) -> Self {
        assert!(
            self.stdout.contains(text),
            "no {text:?} on stdout: {self:#?}"
        );
        self
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(
            self.stderr.contains(text),
            "no {text:?} on stderr: {self:#?}"
        );
        self
    }
}
