//! The messages between a launcher and a standby daemon, the background process that keeps a guest
//! ready for a later run. The daemon must not allocate, so nothing here does.

use std::io::{IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::time::Duration;

use rustix::io::{Errno, Result};
use rustix::net::sockopt::{self, Timeout};
use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags,
};

/// How long each side waits for a message. A limit is needed because the other process may have
/// been stopped by a signal.
const TIMEOUT: Duration = Duration::from_secs(2);

/// A launcher's request to the daemon that keeps a guest ready for a later run. Each connection
/// carries one request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DaemonRequest {
    /// Hand over the guest. The daemon replies with the [`StandbyGuestFds`], kills QEMU when the
    /// launcher closes the connection, and finally sends QEMU's wait status.
    Take,
    /// Keep the guest for this long from now.
    Renew(Duration),
    /// End the guest. The daemon closes the connection once QEMU has exited.
    Dismiss,
}

/// The size of an encoded request: a letter, and a number of milliseconds.
const REQUEST_SIZE: usize = 1 + size_of::<u64>();

impl DaemonRequest {
    pub fn send(self, connection: &OwnedFd) -> Result<()> {
        let (letter, lifetime) = match self {
            Self::Take => (b'T', Duration::ZERO),
            Self::Renew(lifetime) => (b'R', lifetime),
            Self::Dismiss => (b'D', Duration::ZERO),
        };
        let mut bytes = [letter; REQUEST_SIZE];
        bytes[1..].copy_from_slice(&(lifetime.as_millis() as u64).to_le_bytes());
        rustix::net::send(connection, &bytes, SendFlags::NOSIGNAL)?;
        Ok(())
    }

    pub fn receive(connection: &OwnedFd) -> Result<Self> {
        let mut bytes = [0; REQUEST_SIZE];
        rustix::net::recv(connection, &mut bytes[..], RecvFlags::WAITALL)?;
        let [letter, lifetime @ ..] = bytes;
        match letter {
            b'T' => Ok(Self::Take),
            b'R' => Ok(Self::Renew(Duration::from_millis(u64::from_le_bytes(
                lifetime,
            )))),
            b'D' => Ok(Self::Dismiss),
            _ => Err(Errno::PROTO),
        }
    }
}

/// Fails if the other end of `connection` belongs to another user. Otherwise sets the connection's
/// receive timeout.
pub fn check_peer(connection: &OwnedFd) -> Result<()> {
    if sockopt::socket_peercred(connection)?.uid != rustix::process::geteuid() {
        return Err(Errno::PERM);
    }
    sockopt::set_socket_timeout(connection, Timeout::Recv, Some(TIMEOUT))
}

/// The launcher's ends of the connections to a QEMU that was started in advance. The daemon that
/// owns QEMU passes these descriptors to the launcher that takes the guest.
pub struct StandbyGuestFds {
    pub monitor: OwnedFd,
    pub channel: OwnedFd,
    pub console: OwnedFd,
    /// The file that QEMU's stderr is written to.
    pub stderr: OwnedFd,
}

const DESCRIPTOR_COUNT: usize = 4;

impl StandbyGuestFds {
    pub fn all(&self) -> [BorrowedFd<'_>; DESCRIPTOR_COUNT] {
        [&self.monitor, &self.channel, &self.console, &self.stderr].map(AsFd::as_fd)
    }

    pub fn send(&self, connection: &OwnedFd) -> Result<()> {
        let all = self.all();
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(DESCRIPTOR_COUNT))];
        let mut control = SendAncillaryBuffer::new(&mut space);
        control.push(SendAncillaryMessage::ScmRights(&all));
        // Descriptors can be sent only together with at least one byte of data.
        let data = [IoSlice::new(&[0])];
        rustix::net::sendmsg(connection, &data, &mut control, SendFlags::NOSIGNAL)?;
        Ok(())
    }

    pub fn receive(connection: &OwnedFd) -> Result<Self> {
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(DESCRIPTOR_COUNT))];
        let mut control = RecvAncillaryBuffer::new(&mut space);
        let mut byte = [0];
        let mut data = [IoSliceMut::new(&mut byte)];
        rustix::net::recvmsg(connection, &mut data, &mut control, RecvFlags::CMSG_CLOEXEC)?;
        let Some(RecvAncillaryMessage::ScmRights(mut all)) = control.drain().next() else {
            return Err(Errno::CONNRESET);
        };
        let mut next = || all.next().ok_or(Errno::PROTO);
        Ok(Self {
            monitor: next()?,
            channel: next()?,
            console: next()?,
            stderr: next()?,
        })
    }
}
