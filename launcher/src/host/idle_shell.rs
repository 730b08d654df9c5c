//! A `sh` that does nothing but wait for its stdin to close.
//!
//! Some jobs need a second process, but no code in it. A program that uses this crate as a library
//! has no executable of ours to start, so `/bin/sh` is that process.

use std::ffi::OsStr;
use std::io;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use rustix::thread::UnshareFlags;

use super::process::{Process, ProcessBuilder};

/// The purposes for which an idle shell is started.
pub enum IdleShell<'a> {
    /// The shell survives this process, and runs `script` if this process dies without having
    /// dropped the shell's [`Process`].
    Cleanup {
        script: &'a str,
        /// The script's `$1`, `$2` and so on.
        args: &'a [&'a OsStr],
        stdout: Stdio,
    },
    /// The shell is the first process of a new user namespace, which cannot be created empty.
    NewUserNamespace,
    /// The shell stays in this process group with all signals blocked, so that its pending signals
    /// show which signals were sent to the whole group.
    SignalWitness,
}

impl IdleShell<'_> {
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
                // Test runners kill a whole process group, and the shell must survive that.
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
