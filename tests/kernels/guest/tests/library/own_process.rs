//! Tests of the functions with which an init changes and inspects its own process.

use sysinit::fd::AsFd;
use sysinit::stdio::Stream;
use sysinit::{Errno, Result, Status, env, fs, mount, process, system, terminal};

use crate::children::new_pty;
use crate::observe::{errno, link, text};
use crate::roles::role;

/// Starts a session whose controlling terminal is stdin, and checks the effect. This runs in a
/// child of the test, because the test's own process leads a process group, and so may not call
/// `setsid`.
pub fn play_session_leader() -> Result {
    process::new_session()?;
    terminal::set_controlling(Stream::Stdin.fd())?;
    let session = rustix::termios::tcgetsid(Stream::Stdin.fd());
    assert_eq!(session, Ok(rustix::process::getpid()));
    assert_eq!(errno(process::new_session()), Errno::PERM);
    Ok(())
}

sysinit::harness::tests! {
    fn a_process_enters_a_directory_and_inspects_the_system() {
        env::set_current_dir("/proc").unwrap();
        assert_eq!(link("/proc/self/cwd"), "/proc");
        assert_eq!(errno(env::set_current_dir("/absent")), Errno::NOENT);
        assert_eq!(fs::statfs(".").unwrap().f_type, rustix::fs::PROC_SUPER_MAGIC);
        let release = text("/proc/sys/kernel/osrelease");
        assert_eq!(system::uname().release().to_str(), Ok(release.trim_end()));
    }

    fn a_new_session_takes_a_controlling_terminal() {
        let pty = new_pty();
        let command = role(&["take the terminal"]).stdin(pty.device.as_fd());
        assert_eq!(command.run(), Ok(Status::SUCCESS));
    }

    fn only_the_machines_init_unmounts_everything_or_catches_ctrl_alt_del() {
        assert_eq!(errno(mount::unmount_all()), Errno::PERM);
        assert_eq!(errno(system::catch_ctrl_alt_del()), Errno::PERM);
    }
}
