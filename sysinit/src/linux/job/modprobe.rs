//! Loading kernel modules from the host on demand.
//!
//! When the guest's kernel needs a module, it starts a helper process in place of `modprobe`. The
//! helper's executable is the launcher's built-in init. The helper writes the module's name to a
//! FIFO, and PID 1 forwards the name to the launcher on the host. The launcher sends the module
//! files, and a script (a file of protocol messages) that loads them. Finally, the launcher has PID
//! 1 signal the helper, and the helper runs the script.
//!
//! PID 1 does not load modules itself. A module may request a second module while it loads, and PID
//! 1 must be free to forward that second request.

use core::ffi::CStr;

use linux_raw_sys::general::SIGUSR1;
use rustix::fd::OwnedFd;
use rustix::fs::{CWD, FileType, Mode, OFlags};

use super::channel::HostConnection;
use super::setup::SetupState;
use crate::linux::buffer::Buffer;
use crate::linux::c_text::CStrBuffer;
use crate::linux::decimal::Decimal;
use crate::linux::error::{Context, Result};
use crate::linux::sys::{self, signal};
use crate::linux::{env, fs};
use crate::wire::{self, Frame};

const REQUESTS: &CStr = c"/.sysinit/requests";
/// The size of one module request in the FIFO to PID 1. A request is the payload of a
/// [`wire::Want`] frame, padded to this size. The size is below `PIPE_BUF`, so each request is
/// written atomically.
const REQUEST_SIZE: usize = 128;

/// Creates and opens the FIFO from which PID 1 reads module requests.
pub fn listen() -> Result<OwnedFd> {
    fs::replace(REQUESTS, "create", &mut || {
        rustix::fs::mknodat(CWD, REQUESTS, FileType::Fifo, Mode::RWXU, 0)
    })?;
    fs::open(REQUESTS, OFlags::RDWR | OFlags::NONBLOCK)
}

/// Reads one module request from the FIFO `requests`, and sends it to the launcher on the host.
pub fn forward(requests: &OwnedFd, channel: &HostConnection) -> Result {
    let mut request = [0; REQUEST_SIZE];
    match rustix::io::read(requests, &mut request[..]) {
        Ok(REQUEST_SIZE) => channel.send(&wire::Want::read_payload(&request)),
        _ => Ok(()),
    }
}

/// If the kernel started this process as its modprobe helper, fetches the module from the launcher,
/// loads it and exits. Otherwise does nothing.
///
/// The helper is not PID 1, so call this function before [`run`](crate::run).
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

/// Requests the module `name` from the host, waits for it, and loads it. PID 1 forwards the
/// request, so PID 1 would deadlock if it called this function.
pub fn fetch_and_load(name: &[u8]) -> Result {
    const ANSWERED: signal::KernelSigSet = signal::KernelSigSet::of(SIGUSR1);
    let process = rustix::process::getpid().as_raw_pid() as u32;
    let request = request(process, name).context("ask for", name)?;
    signal::set_mask(ANSWERED);
    fs::write_file(REQUESTS, OFlags::NONBLOCK, &request)?;
    while signal::wait_for(ANSWERED).is_err() {}

    let number = Decimal::new(process);
    let mut answer = CStrBuffer::new();
    let answer = answer.join(&[wire::MODPROBE_ANSWER.as_bytes(), number.as_bytes()])?;
    SetupState::new()?.run_script(answer)
}

fn request(process: u32, name: &[u8]) -> rustix::io::Result<[u8; REQUEST_SIZE]> {
    // The zeros that the fields do not overwrite are the padding.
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
