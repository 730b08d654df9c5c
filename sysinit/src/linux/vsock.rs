//! Connections between a virtual machine and its host, with no network. See
//! [`vsock(7)`](https://man7.org/linux/man-pages/man7/vsock.7.html).
//!
//! The kernel needs a transport, such as the module `vmw_vsock_virtio_transport`.
//!
//! ```no_run
//! use sysinit::vsock;
//!
//! let host = vsock::connect(vsock::HOST, 9000)?;
//! host.write_all("ready\n")?;
//! # Ok::<(), sysinit::Error>(())
//! ```

use rustix::fd::{AsFd, BorrowedFd, OwnedFd};
use rustix::io::retry_on_intr;
use rustix::net::{AddressFamily, SocketFlags, SocketType};

use super::buffer::Buffer;
use super::decimal::Decimal;
use super::error::{Context, Result};
use super::fs::File;
use super::sys::socket::{VsockAddress, vsock_peer};

/// The context id (CID) of this machine itself. Connecting to it needs the module `vsock_loopback`.
pub const LOCAL: u32 = 1;
/// The context id (CID) of the host.
pub const HOST: u32 = 2;
const ANY: u32 = u32::MAX;

/// Connects to `port` on the machine with the context id `cid`.
///
/// # Errors
///
/// Fails with `ECONNRESET` if nothing listens on that port, with `EAFNOSUPPORT` if the kernel lacks
/// vsock, and otherwise with the errno of `connect`, such as `ENODEV` without a transport.
pub fn connect(cid: u32, port: u32) -> Result<File> {
    let name = name(port);
    let socket = connected(&VsockAddress::new(cid, port)).context("connect to", name.bytes())?;
    Ok(File::named(socket, name.bytes()))
}

/// A listening vsock socket, which is closed on drop.
#[derive(Debug)]
pub struct Listener {
    socket: OwnedFd,
    port: u32,
}

impl Listener {
    /// Listens on `port`, for connections from any machine.
    ///
    /// # Errors
    ///
    /// Fails with `EADDRINUSE` if the port is in use, and with `EAFNOSUPPORT` if the kernel lacks
    /// vsock.
    pub fn bind(port: u32) -> Result<Self> {
        let socket = listening(port).context("listen on", name(port).bytes())?;
        Ok(Self { socket, port })
    }

    /// Waits for a connection, and returns it together with the peer's context id.
    ///
    /// # Errors
    ///
    /// Fails with the errno of `accept`, such as `EMFILE`, or if the peer's address cannot be read.
    pub fn accept(&self) -> Result<(File, u32)> {
        const ACTION: &str = "accept on";
        let name = name(self.port);
        let socket = retry_on_intr(|| rustix::net::accept_with(self, SocketFlags::CLOEXEC))
            .context(ACTION, name.bytes())?;
        let peer = vsock_peer(socket.as_fd()).context(ACTION, name.bytes())?;
        Ok((File::named(socket, name.bytes()), peer.cid))
    }
}

impl AsFd for Listener {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

fn socket() -> rustix::io::Result<OwnedFd> {
    let family = AddressFamily::VSOCK;
    rustix::net::socket_with(family, SocketType::STREAM, SocketFlags::CLOEXEC, None)
}

fn connected(address: &VsockAddress) -> rustix::io::Result<OwnedFd> {
    let socket = socket()?;
    rustix::net::connect(&socket, address)?;
    Ok(socket)
}

fn listening(port: u32) -> rustix::io::Result<OwnedFd> {
    const BACKLOG: i32 = 128;
    let socket = socket()?;
    rustix::net::bind(&socket, &VsockAddress::new(ANY, port))?;
    rustix::net::listen(&socket, BACKLOG)?;
    Ok(socket)
}

/// Returns the name of `port` for error messages, such as `vsock port 9000`.
fn name(port: u32) -> Buffer<[u8; 24]> {
    let mut name = Buffer::new([0; _]);
    let _ = name.extend(&[b"vsock port ", Decimal::new(port).as_bytes()]);
    name
}
