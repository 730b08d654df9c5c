//! The test rig: one test's temporary directory, with methods that create files and launcher
//! commands in it.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::LazyLock;

use sysinit_launcher::Arch;
use xtask::workspace;

use super::run::signal;
use super::waiting::{eventually, wait_until};

/// The directory that contains the binaries under test, `launcher` and `image-runner`.
pub static COMMANDS: LazyLock<PathBuf> =
    LazyLock::new(|| workspace::commands_under_test().unwrap());

/// Returns the path of `probe`, the C test program that most tests run in the guest. Its arguments
/// are commands such as `print hi + exit 3`, which `tests/guest/probe*.h` list.
pub fn probe(arch: Arch) -> PathBuf {
    xtask::guests::probe(arch).unwrap()
}

/// The fixture of one end-to-end test: a temporary working directory and a private `TMPDIR`.
/// Dropping this value asserts that no launcher has left a process or a temporary file behind.
pub struct TestRig(tempfile::TempDir);

impl TestRig {
    pub fn new() -> Self {
        let rig = Self(tempfile::tempdir().unwrap());
        fs::create_dir(rig.dir()).unwrap();
        fs::create_dir(rig.tmp()).unwrap();
        rig
    }

    /// Returns the test's temporary working directory, in which its commands run.
    pub fn dir(&self) -> PathBuf {
        self.0.path().join("work")
    }

    /// Returns the directory that commands get as `TMPDIR`.
    pub fn tmp(&self) -> PathBuf {
        self.0.path().join("tmp")
    }

    /// Returns the path of `name` in the working directory.
    pub fn path(&self, name: &str) -> PathBuf {
        self.dir().join(name)
    }

    /// Returns the path of `name` in the working directory, after creating any missing parent
    /// directories.
    fn create_parents(&self, name: &str) -> PathBuf {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        path
    }

    /// Writes a file in the working directory, creating its parents, and returns its path.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.create_parents(name);
        fs::write(&path, content).unwrap();
        path
    }

    /// Copies a file with its mode into the working directory. The copy is made by `cp`. If this
    /// process wrote it, a child of another test could inherit the open descriptor, and executing
    /// the copy would fail with ETXTBSY.
    pub fn copy(&self, from: &Path, name: &str) -> PathBuf {
        let path = self.create_parents(name);
        workspace::run(Command::new("cp").arg(from).arg(&path)).unwrap();
        path
    }

    /// Writes an executable file in the working directory.
    pub fn script(&self, name: &str, text: impl AsRef<[u8]>) -> PathBuf {
        let source = self.0.path().join("script");
        fs::write(&source, text).unwrap();
        fs::set_permissions(&source, fs::Permissions::from_mode(0o755)).unwrap();
        self.copy(&source, name)
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    pub fn json(&self, name: &str) -> serde_json::Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    /// Runs the bash `script` in the working directory, asserts that it succeeds, and returns its
    /// stdout.
    #[track_caller]
    pub fn shell(&self, script: &str) -> String {
        let mut bash = workspace::command("bash");
        workspace::read(bash.args(["-ec", script]).current_dir(self.dir())).unwrap()
    }

    /// Returns a launcher command with `flags`, which are split at spaces. Its stdin is
    /// `/dev/null`, and its stdout and stderr are piped.
    pub fn launcher(&self, flags: &str) -> Command {
        let mut launcher = workspace::launcher(&COMMANDS);
        launcher
            .args(flags.split_whitespace())
            .current_dir(self.dir())
            .env("TMPDIR", self.tmp())
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        launcher
    }

    /// Returns a launcher command with `flags`. Its amd64 guest runs the test program `probe`, with
    /// the space-separated `commands` as arguments.
    pub fn probe(&self, flags: &str, commands: &str) -> Command {
        self.probe_on(Arch::Amd64, flags, commands)
    }

    /// Returns a launcher command with `flags`. Its guest of `arch` runs the test program `probe`,
    /// with the space-separated `commands` as arguments.
    pub fn probe_on(&self, arch: Arch, flags: &str, commands: &str) -> Command {
        // Without `-nokvm`, the one-time notice about a broken KVM would appear in the stderr of
        // whichever test ran first.
        let mut launcher = self.launcher(&format!("-nokvm {flags}"));
        launcher.arg(probe(arch)).args(commands.split_whitespace());
        launcher
    }

    /// Returns the PID and command line of each live process that this test has started. Such a
    /// process is recognised by the test's private `TMPDIR` in its environment.
    pub fn processes(&self) -> Vec<(i32, String)> {
        let marker = format!("TMPDIR={}\0", self.tmp().display());
        let mut processes = Vec::new();
        for process in workspace::entries(Path::new("/proc")) {
            let text = |name: &str| {
                let bytes = fs::read(process.join(name)).unwrap_or_default();
                String::from_utf8_lossy(&bytes).into_owned()
            };
            if let Ok(pid) = process.file_name().unwrap().to_string_lossy().parse()
                && text("environ").contains(&marker)
            {
                processes.push((pid, text("cmdline")));
            }
        }
        processes
    }

    /// Returns the PID of the QEMU that this test's launcher has started, if it is running.
    pub fn find_qemu(&self) -> Option<i32> {
        let mut processes = self.processes().into_iter();
        let (pid, _) = processes.find(|(_, line)| line.contains("-no-reboot"))?;
        Some(pid)
    }

    /// Waits until this test's launcher has started QEMU, and returns QEMU's PID.
    pub fn qemu(&self) -> i32 {
        eventually("QEMU to start", || self.find_qemu())
    }
}

impl Drop for TestRig {
    fn drop(&mut self) {
        if std::thread::panicking() {
            for (pid, _) in self.processes() {
                signal(pid, 9);
            }
            return;
        }
        wait_until("the run's processes to end", || self.processes().is_empty());
        wait_until("TMPDIR to be empty", || {
            self.tmp().read_dir().unwrap().count() == 0
        });
    }
}

/// Returns Debian's static busybox, for tests that need a shell in the guest.
pub fn busybox(arch: Arch) -> PathBuf {
    sysinit_launcher::__private::busybox(arch).unwrap()
}
