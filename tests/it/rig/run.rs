//! Running commands, and signalling them.

use std::io::Write;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use rustix::process::{Pid, Signal, geteuid, kill_process};
use xtask::workspace;

use super::output::CommandOutput;

const NOBODY: u32 = 65534;

/// An extension trait for [`Command`], with the methods that tests use to run a command and to
/// capture its result.
pub trait CommandRunExt {
    /// Runs the command to its end, and captures its output.
    fn run(&mut self) -> CommandOutput;
    /// Runs the command to its end with `input` on its stdin, and captures its output.
    fn run_with(&mut self, input: &[u8]) -> CommandOutput;
    /// Returns a command that runs `bash -c SCRIPT`, in which `"$@"` is the original command.
    fn in_shell(&self, script: &str) -> Command;
    /// Makes the command run as `nobody` if the tests run as root.
    fn unprivileged(&mut self) -> &mut Self;
}

impl CommandRunExt for Command {
    fn run(&mut self) -> CommandOutput {
        self.output().unwrap().into()
    }

    fn run_with(&mut self, input: &[u8]) -> CommandOutput {
        let mut child = self.stdin(Stdio::piped()).spawn().unwrap();
        let mut stdin = child.stdin.take().unwrap();
        std::thread::scope(|scope| {
            scope.spawn(move || stdin.write_all(input));
            CommandOutput::from(child)
        })
    }

    fn in_shell(&self, script: &str) -> Command {
        let mut shell = Command::new("/bin/bash");
        workspace::copy_environment(self, &mut shell);
        shell
            .args(["-c", script, "bash"])
            .arg(self.get_program())
            .args(self.get_args())
            .current_dir(self.get_current_dir().unwrap())
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        shell
    }

    fn unprivileged(&mut self) -> &mut Self {
        if geteuid().is_root() {
            self.uid(NOBODY).gid(NOBODY);
        }
        self
    }
}

/// Sends the signal `number` to `pid`. A process that has already exited is not an error.
pub fn signal(pid: i32, number: i32) {
    let signal = Signal::from_named_raw(number).unwrap();
    let _ = kill_process(Pid::from_raw(pid).unwrap(), signal);
}
