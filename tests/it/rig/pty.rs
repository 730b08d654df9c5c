//! A pseudo-terminal on which a test types and reads, as a user would.

use std::fs::File;
use std::io::{Read, Write};
use std::process::{Child, Command};

use rustix::pty::{self, OpenptFlags};
use rustix::termios;

use super::run::CommandRunExt;
use super::waiting::eventually;

/// Both ends of a pseudo-terminal: the test uses the master, and the command under test the slave.
pub struct Pty {
    master: File,
    slave: File,
    /// Output that has been read from the terminal, and that `expect` has not yet consumed.
    unconsumed: String,
}

impl Pty {
    pub fn new() -> Self {
        let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
        let master = pty::openpt(flags).unwrap();
        pty::unlockpt(&master).unwrap();
        rustix::fs::fcntl_setfl(&master, rustix::fs::OFlags::NONBLOCK).unwrap();
        let pty = Self {
            slave: pty::ioctl_tiocgptpeer(&master, flags).unwrap().into(),
            master: master.into(),
            unconsumed: String::new(),
        };
        pty.resize(24, 80);
        pty
    }

    /// Starts `command` in a new session, with this terminal as its controlling terminal and its
    /// streams. The returned child has the command's own PID.
    pub fn spawn(&self, command: &Command) -> Child {
        let slave = || self.slave.try_clone().unwrap();
        command
            .in_shell(r#"exec setsid --ctty "$@""#)
            .stdin(slave())
            .stdout(slave())
            .stderr(slave())
            .spawn()
            .unwrap()
    }

    pub fn resize(&self, rows: u16, columns: u16) {
        termios::tcsetwinsize(
            &self.master,
            termios::Winsize {
                ws_row: rows,
                ws_col: columns,
                ws_xpixel: 0,
                ws_ypixel: 0,
            },
        )
        .unwrap();
    }

    pub fn type_keys(&mut self, keys: &str) {
        self.master.write_all(keys.as_bytes()).unwrap();
    }

    /// Waits until the terminal prints `text`, and returns the output that came before `text`.
    #[track_caller]
    pub fn expect(&mut self, text: &str) -> String {
        let at = eventually(text, || {
            let mut bytes = Vec::new();
            let _ = self.master.read_to_end(&mut bytes);
            print!("{}", String::from_utf8_lossy(&bytes));
            self.unconsumed += &String::from_utf8_lossy(&bytes);
            self.unconsumed.find(text)
        });
        let before = self.unconsumed[..at].to_owned();
        self.unconsumed.drain(..at + text.len());
        before
    }

    /// Returns the terminal's termios flags as a string that tests can compare.
    pub fn mode(&self) -> String {
        let mode = termios::tcgetattr(&self.slave).unwrap();
        format!(
            "{:?} {:?} {:?}",
            mode.input_modes, mode.output_modes, mode.local_modes
        )
    }
}
