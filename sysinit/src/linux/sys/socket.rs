//! The socket addresses that rustix has no type for.

use linux_raw_sys::general as linux;
use rustix::fd::{AsRawFd, BorrowedFd};
use rustix::io::Result;
use rustix::net::AddressFamily;
use rustix::net::addr::{SocketAddrArg, SocketAddrLen, SocketAddrOpaque};

use super::call::call;

/// The address of a vsock socket, in the layout of the kernel's `sockaddr_vm`.
#[repr(C)]
pub struct VsockAddress {
    family: u16,
    reserved: u16,
    pub port: u32,
    pub cid: u32,
    flags_and_padding: [u8; 4],
}

impl VsockAddress {
    pub fn new(cid: u32, port: u32) -> Self {
        Self {
            family: AddressFamily::VSOCK.as_raw(),
            reserved: 0,
            port,
            cid,
            flags_and_padding: [0; _],
        }
    }
}

// SAFETY: the pointer is to a whole `sockaddr_vm`, which has no padding.
unsafe impl SocketAddrArg for VsockAddress {
    unsafe fn with_sockaddr<R>(
        &self,
        consume: impl FnOnce(*const SocketAddrOpaque, SocketAddrLen) -> R,
    ) -> R {
        consume((&raw const *self).cast(), size_of::<Self>() as u32)
    }
}

/// Returns the peer address of a connected vsock socket.
pub fn vsock_peer(socket: BorrowedFd<'_>) -> Result<VsockAddress> {
    let mut address = VsockAddress::new(0, 0);
    let mut length = size_of::<VsockAddress>() as u32;
    let fd = socket.as_raw_fd() as usize;
    let arguments = [fd, &raw mut address as usize, &raw mut length as usize, 0];
    // SAFETY: the kernel writes at most `length` bytes, and every bit pattern is a valid address.
    unsafe { call(linux::__NR_getpeername, arguments) }?;
    Ok(address)
}

/// The link-layer address of a packet socket for IPv4, in the layout of the kernel's `sockaddr_ll`.
#[repr(C)]
pub struct PacketAddress {
    family: u16,
    protocol: [u8; 2],
    link: u32,
    hardware_type: u16,
    packet_type: u8,
    pub hardware_length: u8,
    pub hardware: [u8; 6],
    unused: [u8; 2],
}

impl PacketAddress {
    /// Returns the Ethernet broadcast address on the link whose interface index is `link`.
    pub fn broadcast(link: u32) -> Self {
        const ETH_P_IP: u16 = 0x0800;
        Self {
            family: AddressFamily::PACKET.as_raw(),
            protocol: ETH_P_IP.to_be_bytes(),
            link,
            hardware_type: 0,
            packet_type: 0,
            hardware_length: 6,
            hardware: [0xff; _],
            unused: [0; _],
        }
    }
}

// SAFETY: the pointer is to a whole `sockaddr_ll`, which has no padding.
unsafe impl SocketAddrArg for PacketAddress {
    unsafe fn with_sockaddr<R>(
        &self,
        consume: impl FnOnce(*const SocketAddrOpaque, SocketAddrLen) -> R,
    ) -> R {
        consume((&raw const *self).cast(), size_of::<Self>() as u32)
    }
}

/// Returns the hardware address of the link that the packet socket `socket` is bound to.
pub fn link_address(socket: BorrowedFd<'_>) -> Result<PacketAddress> {
    let mut address = PacketAddress::broadcast(0);
    let mut length = size_of::<PacketAddress>() as u32;
    let fd = socket.as_raw_fd() as usize;
    let arguments = [fd, &raw mut address as usize, &raw mut length as usize, 0];
    // SAFETY: the kernel writes at most `length` bytes, and every bit pattern is a valid address.
    unsafe { call(linux::__NR_getsockname, arguments) }?;
    Ok(address)
}
