//! What a launcher and a keeper say to each other. Nothing here allocates.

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

/// How long each side waits for the other, which may have been stopped.
const TIMEOUT: Duration = Duration::from_secs(2);

/// The one thing that a launcher asks on a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DaemonRequest {
    /// The answer is the guest's [`GuestDescriptors`]. Its QEMU then lives as long as the
    /// connection, and its wait status comes last.
    Take,
    /// The guest is to wait this long from now.
    Renew(Duration),
    /// The connection closes once the guest has ended.
    Dismiss,
}

/// On a connection, a request is a letter and a number of milliseconds.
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

/// Refuses a connection with another user, and limits the waits on any other.
pub fn check_peer(connection: &OwnedFd) -> Result<()> {
    if sockopt::socket_peercred(connection)?.uid != rustix::process::geteuid() {
        return Err(Errno::PERM);
    }
    sockopt::set_socket_timeout(connection, Timeout::Recv, Some(TIMEOUT))
}

/// The launcher's ends of the descriptors that lead to a QEMU.
pub struct GuestDescriptors {
    pub monitor: OwnedFd,
    pub channel: OwnedFd,
    pub console: OwnedFd,
    /// The file that holds its stderr.
    pub stderr: OwnedFd,
}

const DESCRIPTOR_COUNT: usize = 4;

impl GuestDescriptors {
    pub fn all(&self) -> [BorrowedFd<'_>; DESCRIPTOR_COUNT] {
        [&self.monitor, &self.channel, &self.console, &self.stderr].map(AsFd::as_fd)
    }

    pub fn send(&self, connection: &OwnedFd) -> Result<()> {
        let all = self.all();
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(DESCRIPTOR_COUNT))];
        let mut control = SendAncillaryBuffer::new(&mut space);
        control.push(SendAncillaryMessage::ScmRights(&all));
        // Descriptors travel only with some data.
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
