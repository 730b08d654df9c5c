//! Sending one request over an rtnetlink socket. See
//! [`netlink(7)`](https://man7.org/linux/man-pages/man7/netlink.7.html).

use linux_raw_sys::netlink::{NLM_F_ACK, NLM_F_REQUEST, nlmsghdr, rtattr};
use rustix::fd::{AsFd, OwnedFd};
use rustix::io::{Errno, Result};
use rustix::net::{AddressFamily, SocketFlags, SocketType, netdevice, socket_with};

use crate::linux::buffer::Buffer;
use crate::linux::fs;

/// An rtnetlink request to the kernel. No padding is inserted, so the length of every part except
/// the last must be a multiple of 4.
pub struct NetlinkRequest<'a> {
    pub kind: u16,
    pub flags: u32,
    /// The fields of the fixed header for this type of request, such as an `ifinfomsg`.
    pub header_fields: &'a [&'a [u8]],
    pub attributes: &'a [NetlinkAttribute<'a>],
}

/// One attribute (`rtattr`) of an rtnetlink request.
pub struct NetlinkAttribute<'a> {
    pub kind: u16,
    pub value: &'a [u8],
}

/// An rtnetlink socket, with the index of the network link that its requests are about.
pub struct LinkSocket {
    socket: OwnedFd,
    /// The link's interface index, in native byte order.
    pub index: [u8; 4],
}

impl LinkSocket {
    pub fn open(name: &str) -> Result<Self> {
        let family = AddressFamily::NETLINK;
        let socket = socket_with(family, SocketType::RAW, SocketFlags::CLOEXEC, None)?;
        let index = netdevice::name_to_index(&socket, name)?.to_ne_bytes();
        Ok(Self { socket, index })
    }

    /// Sends `request`, and waits for the kernel to acknowledge or reject it.
    pub fn send(&self, request: &NetlinkRequest<'_>) -> Result<()> {
        let mut body = Buffer::new([0; 128]);
        body.extend(request.header_fields)?;
        for NetlinkAttribute { kind, value } in request.attributes {
            let length = (size_of::<rtattr>() + value.len()) as u16;
            body.extend(&[&length.to_ne_bytes(), &kind.to_ne_bytes(), value])?;
        }

        let length = (size_of::<nlmsghdr>() + body.bytes().len()) as u32;
        let flags = (request.flags | NLM_F_REQUEST | NLM_F_ACK) as u16;
        let sequence_and_port = [0; 8];
        let mut message = Buffer::new([0; 128]);
        message.extend(&[
            &length.to_ne_bytes(),
            &request.kind.to_ne_bytes(),
            &flags.to_ne_bytes(),
            &sequence_and_port,
            body.bytes(),
        ])?;
        fs::write_all(self.socket.as_fd(), message.bytes())?;
        self.read_ack()
    }

    /// Reads the kernel's acknowledgement: a netlink header, and then zero or a negated errno. The
    /// rest of the datagram is discarded.
    fn read_ack(&self) -> Result<()> {
        let mut ack = [0; size_of::<nlmsghdr>() + size_of::<i32>()];
        rustix::io::read(&self.socket, &mut ack[..])?;
        let [.., a, b, c, d] = ack;
        match i32::from_ne_bytes([a, b, c, d]) {
            negated @ -4095..=-1 => Err(Errno::from_raw_os_error(-negated)),
            _ => Ok(()),
        }
    }
}
