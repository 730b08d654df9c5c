//! A helper `sh` process that does nothing but wait for its stdin to close.
//!
//! Some tasks need a second process to exist, but need none of the launcher's code to run in it. A
//! program that uses this crate as a library has no launcher executable to start, so `/bin/sh`
//! serves as that process.

use std::ffi::OsStr;
use std::io;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use rustix::thread::UnshareFlags;

use super::process::{Process, ProcessBuilder};

/// The reason for starting a helper `sh` process, which does nothing but wait for its stdin to
/// close.
pub enum HelperShellPurpose<'a> {
    /// To clean up after this process. The shell outlives this process, and runs `script` if this
    /// process dies without having dropped the shell's [`Process`].
    Cleanup {
        script: &'a str,
        /// The script's `$1`, `$2` and so on.
        args: &'a [&'a OsStr],
        stdout: Stdio,
    },
    /// To create a user namespace. A namespace cannot be created without a process in it, so the
    /// shell is that process.
    NewUserNamespace,
    /// To find out which signals were sent to the whole process group. The shell stays in this
    /// process's group with all signals blocked, so those signals show up as pending in the shell.
    SignalWitness,
}

impl HelperShellPurpose<'_> {
    /// Starts the shell. Only this process holds the write end of the shell's stdin.
    #[allow(unsafe_code)]
    pub fn start(self) -> io::Result<Process> {
        const WAIT: &str = "read -r _";
        let mut shell = Command::new("/bin/sh");
        shell
            .arg("-c")
            .env_clear()
            .env("PATH", "/usr/bin:/bin")
            .stdin(Stdio::piped())
            .stdout(Stdio::null());
        let (name, before_exec): (&str, fn() -> io::Result<()>) = match self {
            Self::Cleanup {
                script,
                args,
                stdout,
            } => {
                let script = format!("trap '' HUP INT QUIT TERM TTOU; {WAIT} || {{ {script}; }}");
                shell.args([&script, "launcher-cleanup"]).args(args);
                // Put the shell in its own process group, so that it survives when a test runner
                // kills this process's whole group.
                shell.process_group(0).stdout(stdout);
                let builder = ProcessBuilder::new(&mut shell).stderr(Stdio::null());
                return builder.survive_parent().spawn();
            }
            Self::NewUserNamespace => ("launcher-namespace", unshare_user_namespace),
            Self::SignalWitness => ("launcher-witness", block_all_signals),
        };
        shell.args([WAIT, name]);
        // SAFETY: both hooks make plain system calls, and neither allocate nor take a lock.
        unsafe { shell.pre_exec(before_exec) };
        ProcessBuilder::new(&mut shell).spawn()
    }
}

#[allow(unsafe_code)]
fn unshare_user_namespace() -> io::Result<()> {
    // SAFETY: only unsharing the descriptor table could break Rust's I/O safety.
    Ok(unsafe { rustix::thread::unshare_unsafe(UnshareFlags::NEWUSER) }?)
}

#[allow(unsafe_code)]
fn block_all_signals() -> io::Result<()> {
    let mut all = std::mem::MaybeUninit::<libc::sigset_t>::uninit();
    // SAFETY: the pointer is valid for writing one signal set.
    unsafe { libc::sigfillset(all.as_mut_ptr()) };
    // SAFETY: `sigfillset` has initialised the set, and the old mask is not requested.
    unsafe { libc::sigprocmask(libc::SIG_SETMASK, all.as_ptr(), std::ptr::null_mut()) };
    Ok(())
}
