//! Finding and opening the serial or virtio port that connects the guest to the launcher.

use core::ffi::CStr;
use core::time::Duration;

use rustix::fd::{AsFd, OwnedFd};
use rustix::fs::OFlags;

use crate::linux::c_text::CStrBuffer;
use crate::linux::error::Result;
use crate::linux::{console, fs, time};

const VIRTIO_PORTS: &CStr = c"/sys/class/virtio-ports/";

pub fn open_serial(path: &[u8]) -> Result<OwnedFd> {
    console::open_raw(CStrBuffer::new().set(path)?)
}

/// Waits until the driver has registered the virtio port `name`, and opens the port.
pub fn wait_for_virtio(name: &[u8]) -> OwnedFd {
    loop {
        if let Some(port) = find_virtio(name) {
            return port;
        }
        time::sleep(Duration::from_millis(2));
    }
}

fn find_virtio(name: &[u8]) -> Option<OwnedFd> {
    let ports = fs::open(VIRTIO_PORTS, OFlags::DIRECTORY).ok()?;
    let mut found = None;
    // Errors are ignored, because the caller retries until the port opens.
    let _ = fs::list(ports.as_fd(), b"", &mut |device, _| {
        let device = device.to_bytes();
        let mut path = CStrBuffer::new();
        let name_file = path.join(&[VIRTIO_PORTS.to_bytes(), device, b"/name"])?;
        if content_is_line(name_file, name) {
            found = Some(fs::open(path.join(&[b"/dev/", device])?, OFlags::RDWR)?);
        }
        Ok(())
    });
    found
}

fn content_is_line(file: &CStr, line: &[u8]) -> bool {
    let mut buffer = [0; 64];
    fs::read_file(file, &mut buffer).is_ok_and(|text| text.strip_suffix(b"\n") == Some(line))
}
