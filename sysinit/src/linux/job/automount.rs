//! A directory that is mounted only when a program enters it, so that other runs do not pay for it.
//!
//! PID 1 is the daemon of one autofs mount. The kernel knows a daemon by its process group, which
//! the program is not in.

use core::ffi::CStr;

use rustix::fd::{AsFd, AsRawFd, OwnedFd};
use rustix::fs::OFlags;

use crate::linux::c_text::CText;
use crate::linux::decimal::Decimal;
use crate::linux::error::{Context, Result};
use crate::linux::pipe::Pipe;
use crate::linux::{fs, mount, sys};

pub struct Automount {
    /// Becomes readable when a program waits for the directory.
    pub requests: OwnedFd,
    mount_point: OwnedFd,
}

impl Automount {
    pub fn new(target: &CStr) -> Result<Self> {
        let pipe = Pipe::new().context("mount", target)?;
        let number = Decimal::new(pipe.writer.as_raw_fd() as u32);
        let mut options = CText::new();
        let request = mount::Request {
            source: c"sysinit",
            target,
            kind: c"autofs",
            flags: 0,
            options: options.join(&[b"direct,minproto=5,maxproto=5,fd=", number.as_bytes()])?,
        };
        request.mount()?;
        Ok(Self {
            requests: pipe.reader,
            mount_point: fs::open(target, OFlags::DIRECTORY)?,
        })
    }

    /// Answers the one request. A child calls `mount`, which may need PID 1 to fetch a module.
    pub fn serve(self, mount: fn() -> Result) {
        // A request starts with the protocol's version, its own type, and its token.
        let mut request = [0; 12];
        let _ = rustix::io::read(&self.requests, &mut request[..]);
        let [.., a, b, c, d] = request;
        let token = u32::from_ne_bytes([a, b, c, d]);
        let answer = |has_worked| sys::end_automount(self.mount_point.as_fd(), token, has_worked);
        match sys::fork() {
            Ok(0) => {
                let _ = answer(mount().is_ok());
                sys::exit(0);
            }
            Ok(_) => {}
            Err(_) => {
                let _ = answer(false);
            }
        }
    }
}
