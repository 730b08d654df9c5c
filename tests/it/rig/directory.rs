//! A test's own directory, and the launchers that run in it.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::LazyLock;

use sysinit_launcher::Arch;
use xtask::workspace;

use super::run::signal;
use super::waiting::{eventually, wait_until};

/// The directory of the commands under test.
pub static COMMANDS: LazyLock<PathBuf> =
    LazyLock::new(|| workspace::commands_under_test().unwrap());

/// The program that most tests run. `tests/guest/probe*.h` list its commands.
pub fn probe(arch: Arch) -> PathBuf {
    xtask::guests::probe(arch).unwrap()
}

/// A working directory and a `TMPDIR`. When it is dropped, no run may have left a process or a
/// temporary file.
pub struct Rig(tempfile::TempDir);

impl Rig {
    pub fn new() -> Self {
        let rig = Self(tempfile::tempdir().unwrap());
        fs::create_dir(rig.dir()).unwrap();
        fs::create_dir(rig.tmp()).unwrap();
        rig
    }

    pub fn dir(&self) -> PathBuf {
        self.0.path().join("work")
    }

    pub fn tmp(&self) -> PathBuf {
        self.0.path().join("tmp")
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.dir().join(name)
    }

    /// The path of a new file, whose directories are made.
    fn place_for(&self, name: &str) -> PathBuf {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        path
    }

    /// Writes a file in the working directory, with its directories.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.place_for(name);
        fs::write(&path, content).unwrap();
        path
    }

    /// Copies a file with its mode. `cp` does it, since no child of another test may inherit it
    /// open for writing.
    pub fn copy(&self, from: &Path, name: &str) -> PathBuf {
        let path = self.place_for(name);
        workspace::run(Command::new("cp").arg(from).arg(&path)).unwrap();
        path
    }

    /// Writes a file that may be executed.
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

    /// Runs a `script` that must succeed in the working directory, and gives its stdout.
    #[track_caller]
    pub fn shell(&self, script: &str) -> String {
        let mut bash = workspace::command("bash");
        workspace::read(bash.args(["-ec", script]).current_dir(self.dir())).unwrap()
    }

    /// The launcher with `flags`, which are split at spaces. Its streams are empty or piped.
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

    /// The launcher with `flags`, running the amd64 probe's `commands`.
    pub fn probe(&self, flags: &str, commands: &str) -> Command {
        self.probe_on(Arch::Amd64, flags, commands)
    }

    pub fn probe_on(&self, arch: Arch, flags: &str, commands: &str) -> Command {
        // The notice about a broken KVM comes once, and would come in whichever test is first.
        let mut launcher = self.launcher(&format!("-nokvm {flags}"));
        launcher.arg(probe(arch)).args(commands.split_whitespace());
        launcher
    }

    /// The ids of the processes that this rig's runs have started, with their command lines.
    pub fn processes(&self) -> Vec<(i32, String)> {
        let mark = format!("TMPDIR={}\0", self.tmp().display());
        let mut ours = Vec::new();
        for process in workspace::entries(Path::new("/proc")) {
            let text = |name: &str| {
                let bytes = fs::read(process.join(name)).unwrap_or_default();
                String::from_utf8_lossy(&bytes).into_owned()
            };
            if let Ok(pid) = process.file_name().unwrap().to_string_lossy().parse()
                && text("environ").contains(&mark)
            {
                ours.push((pid, text("cmdline")));
            }
        }
        ours
    }

    /// The id of this rig's QEMU, if one runs just now.
    pub fn find_qemu(&self) -> Option<i32> {
        let mut processes = self.processes().into_iter();
        let (pid, _) = processes.find(|(_, line)| line.contains("-no-reboot"))?;
        Some(pid)
    }

    /// The id of this rig's QEMU, once there is one.
    pub fn qemu(&self) -> i32 {
        eventually("QEMU to start", || self.find_qemu())
    }
}

impl Drop for Rig {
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
