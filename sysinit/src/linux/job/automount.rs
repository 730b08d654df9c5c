//! A directory that is mounted on first access, so that runs which never use the directory do not
//! spend time on the mount.
//!
//! PID 1 acts as the daemon of one autofs mount. The kernel treats every process in PID 1's process
//! group as the daemon. The user's program is in another group, so its accesses trigger the mount.

use core::ffi::CStr;

use rustix::fd::{AsFd, AsRawFd, OwnedFd};
use rustix::fs::OFlags;

use crate::linux::c_text::CStrBuffer;
use crate::linux::decimal::Decimal;
use crate::linux::error::{Context, Result};
use crate::linux::pipe::Pipe;
use crate::linux::{fs, mount, sys};

/// An autofs mount that PID 1 serves: the mount point, and the pipe that reports accesses to it.
pub struct Automount {
    /// The autofs pipe. It becomes readable when a process is blocked on the directory.
    pub requests: OwnedFd,
    mount_point: OwnedFd,
}

impl Automount {
    pub fn new(target: &CStr) -> Result<Self> {
        let pipe = Pipe::new().context("mount", target)?;
        let number = Decimal::new(pipe.writer.as_raw_fd() as u32);
        let mut options = CStrBuffer::new();
        let request = mount::MountArgs {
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

    /// Handles the autofs request by calling `mount`, and reports the result to the kernel. `mount`
    /// runs in a child process, because it may need PID 1 to fetch a module from the host.
    pub fn serve(self, mount: fn() -> Result) {
        // An autofs packet starts with three 32-bit fields: the protocol version, the packet type,
        // and the token that the answer must carry.
        let mut request = [0; 12];
        let _ = rustix::io::read(&self.requests, &mut request[..]);
        let [.., a, b, c, d] = request;
        let token = u32::from_ne_bytes([a, b, c, d]);
        let answer = |is_mounted| sys::end_automount(self.mount_point.as_fd(), token, is_mounted);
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
