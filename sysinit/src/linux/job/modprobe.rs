//! Modules on demand.
//!
//! The kernel runs the stock init as its modprobe. That process passes the request to PID 1, which
//! asks the host. The host sends the modules and a script, then signals the process, which loads
//! them. PID 1 does not load them itself, since a module that is being loaded may ask for another.

use core::ffi::CStr;

use linux_raw_sys::general::SIGUSR1;
use rustix::fd::OwnedFd;
use rustix::fs::{CWD, FileType, Mode, OFlags};

use super::channel::Channel;
use super::setup::Setup;
use crate::linux::buffer::Buffer;
use crate::linux::c_text::CText;
use crate::linux::decimal::Decimal;
use crate::linux::error::{Context, Result};
use crate::linux::sys::{self, signal};
use crate::linux::{env, fs};
use crate::wire::{self, Frame};

const REQUESTS: &CStr = c"/.sysinit/requests";
/// A request is the payload of a [`wire::Want`], padded to this size. A pipe keeps it whole.
const REQUEST_SIZE: usize = 128;

/// Makes the pipe on which PID 1 takes requests.
pub fn listen() -> Result<OwnedFd> {
    fs::replace(REQUESTS, "create", &mut || {
        rustix::fs::mknodat(CWD, REQUESTS, FileType::Fifo, Mode::RWXU, 0)
    })?;
    fs::open(REQUESTS, OFlags::RDWR | OFlags::NONBLOCK)
}

/// Passes one request on to the host.
pub fn forward(requests: &OwnedFd, channel: &Channel) -> Result {
    let mut request = [0; REQUEST_SIZE];
    match rustix::io::read(requests, &mut request[..]) {
        Ok(REQUEST_SIZE) => channel.send(&wire::Want::read_payload(&request)),
        _ => Ok(()),
    }
}

/// If the kernel started this process to load a module, fetches that from the launcher, loads it
/// and exits. Otherwise it does nothing.
///
/// Such a process is not PID 1, so this call comes before [`run`](crate::run).
pub fn serve_modprobe() {
    if env::args().next() != Some(wire::MODPROBE.to_bytes()) {
        return;
    }
    let name = env::args().last().unwrap_or_default();
    match fetch_and_load(name) {
        Ok(()) => sys::exit(0),
        Err(_) => sys::exit(1),
    }
}

/// Only a process other than PID 1 may call this.
pub fn fetch_and_load(name: &[u8]) -> Result {
    const ANSWERED: signal::SignalSet = signal::SignalSet::of(SIGUSR1);
    let process = rustix::process::getpid().as_raw_pid() as u32;
    let request = request(process, name).context("ask for", name)?;
    signal::set_mask(ANSWERED);
    fs::write_file(REQUESTS, OFlags::NONBLOCK, &request)?;
    while signal::wait_for(ANSWERED).is_err() {}

    let number = Decimal::new(process);
    let mut answer = CText::new();
    let answer = answer.join(&[wire::MODPROBE_ANSWER.as_bytes(), number.as_bytes()])?;
    Setup::new()?.follow_file(answer)
}

fn request(process: u32, name: &[u8]) -> rustix::io::Result<[u8; REQUEST_SIZE]> {
    // What the fields leave of these zeros is the padding.
    let mut request = [0; REQUEST_SIZE];
    let want = wire::Want {
        process,
        name: name.into(),
        padding: b"",
    };
    let mut fields = Buffer::new(&mut request[..]);
    let mut result = Ok(());
    want.write_payload(&mut |piece| result = result.and(fields.extend(&[piece])));
    result?;
    Ok(request)
}
