//! Writes to stdout and stderr. QEMU shares both descriptors with this process and may have made
//! them non-blocking, so a write must be prepared to wait.

use std::fmt::Display;
use std::io;
use std::os::fd::AsFd;

use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::Errno;

use crate::error::{Context, Result};

/// Writes one line of a subcommand's regular output to stdout.
pub fn print(line: impl Display) -> Result<()> {
    write_fully(io::stdout(), format!("{line}\n").as_bytes()).context("write", "to stdout")
}

/// Writes one of image-runner's own messages to stderr, with `image-runner: ` before each line.
pub fn log(message: impl Display) {
    let mut text = String::new();
    for line in message.to_string().lines() {
        text += &format!("image-runner: {line}\n");
    }
    let _ = write_fully(io::stderr(), text.as_bytes());
}

/// Writes all of `bytes`, and waits whenever a non-blocking descriptor is full.
pub fn write_fully(to: impl AsFd, mut bytes: &[u8]) -> io::Result<()> {
    while !bytes.is_empty() {
        match rustix::io::write(&to, bytes) {
            Ok(count) => bytes = &bytes[count..],
            Err(Errno::AGAIN | Errno::INTR) => {
                let _ = poll(&mut [PollFd::new(&to, PollFlags::OUT)], None);
            }
            Err(cause) => return Err(cause.into()),
        }
    }
    Ok(())
}
