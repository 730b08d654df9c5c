//! Bringing network links up and down, and changing their settings.

use rustix::io::Errno;

use super::netlink::{LinkSocket, NetlinkAttribute, NetlinkRequest};
use crate::linux::error::{Context, Result};

const RTM_NEWLINK: u16 = 16;

/// Brings the loopback link `lo` up, which gives it the addresses 127.0.0.1 and ::1. On a kernel
/// without networking, this does nothing and succeeds.
///
/// # Errors
///
/// Fails if the kernel refuses, for example with `EPERM` without `CAP_NET_ADMIN`.
pub fn loopback() -> Result {
    match set_up("lo") {
        Err(error) if error.is(Errno::NOSYS) || error.is(Errno::AFNOSUPPORT) => Ok(()),
        result => result,
    }
}

/// Brings the link `name` up.
///
/// # Errors
///
/// Fails with `ENODEV` if there is no such link, and otherwise with the kernel's errno, such as
/// `EPERM` without `CAP_NET_ADMIN`.
pub fn set_up(name: &str) -> Result {
    set_state(name, LinkState::Up).context("bring up the link", name)
}

/// Takes the link `name` down.
///
/// # Errors
///
/// Fails with `ENODEV` if there is no such link, and otherwise with the kernel's errno, such as
/// `EPERM` without `CAP_NET_ADMIN`.
pub fn set_down(name: &str) -> Result {
    set_state(name, LinkState::Down).context("take down the link", name)
}

/// The administrative state of a network link.
enum LinkState {
    Up,
    Down,
}

fn set_state(name: &str, state: LinkState) -> rustix::io::Result<()> {
    const IFF_UP: u32 = 1;
    let link = LinkSocket::open(name)?;
    // The fields of an `ifinfomsg`.
    let family_and_type = [0; 4];
    let flags = match state {
        LinkState::Up => IFF_UP,
        LinkState::Down => 0,
    };
    let flags_to_change = IFF_UP;
    link.send(&NetlinkRequest {
        kind: RTM_NEWLINK,
        flags: 0,
        header_fields: &[
            &family_and_type,
            &link.index,
            &flags.to_ne_bytes(),
            &flags_to_change.to_ne_bytes(),
        ],
        attributes: &[],
    })
}

/// Sets the MTU of the link `name`: the size in bytes of the largest packet that the link sends.
///
/// # Errors
///
/// Fails with `ENODEV` if there is no such link, and with `EINVAL` if the link does not support
/// this MTU.
pub fn set_mtu(name: &str, mtu: u32) -> Result {
    const IFLA_MTU: u16 = 4;
    let attribute = NetlinkAttribute {
        kind: IFLA_MTU,
        value: &mtu.to_ne_bytes(),
    };
    set_attribute(name, attribute).context("set the MTU of", name)
}

/// Sets the MAC address of the link `name`.
///
/// # Errors
///
/// Fails with `ENODEV` if there is no such link, and with `EADDRNOTAVAIL` for an invalid address.
/// Some drivers fail with `EBUSY` while the link is up.
pub fn set_hardware_address(name: &str, address: [u8; 6]) -> Result {
    const IFLA_ADDRESS: u16 = 1;
    let attribute = NetlinkAttribute {
        kind: IFLA_ADDRESS,
        value: &address,
    };
    set_attribute(name, attribute).context("set the hardware address of", name)
}

fn set_attribute(name: &str, attribute: NetlinkAttribute<'_>) -> rustix::io::Result<()> {
    let link = LinkSocket::open(name)?;
    // The fields of an `ifinfomsg`.
    let family_and_type = [0; 4];
    let no_change_of_flags = [0; 8];
    link.send(&NetlinkRequest {
        kind: RTM_NEWLINK,
        flags: 0,
        header_fields: &[&family_and_type, &link.index, &no_change_of_flags],
        attributes: &[attribute],
    })
}
