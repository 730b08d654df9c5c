//! Adding IP addresses and routes.

use core::mem::offset_of;
use core::net::IpAddr;

use linux_raw_sys::netlink::{NLM_F_CREATE, NLM_F_REPLACE, RTNH_F_ONLINK, RTPROT_BOOT, rtmsg};
use rustix::net::AddressFamily;

use super::netlink::{LinkSocket, NetlinkAttribute, NetlinkRequest};
use crate::linux::error::{Context, Result};

const RTM_NEWADDR: u16 = 20;
const RTM_NEWROUTE: u16 = 24;
const CREATE: u32 = NLM_F_CREATE | NLM_F_REPLACE;

/// Adds `address`, with a network prefix of `prefix` bits, to the link `name`. For IPv6, duplicate
/// address detection is skipped, so that the address is usable at once.
///
/// # Errors
///
/// Fails with `ENODEV` if there is no such link, and otherwise with the kernel's errno, such as
/// `EINVAL` for a prefix that is too long.
pub fn add_address(name: &str, address: IpAddr, prefix: u8) -> Result {
    request_address(name, address, prefix).context("add an address to", name)
}

fn request_address(name: &str, address: IpAddr, prefix: u8) -> rustix::io::Result<()> {
    const IFA_ADDRESS: u16 = 1;
    const IFA_LOCAL: u16 = 2;
    const IFA_F_NODAD: u8 = 2;
    const RT_SCOPE_UNIVERSE: u8 = 0;
    let link = LinkSocket::open(name)?;
    let flags = if address.is_ipv6() { IFA_F_NODAD } else { 0 };
    let address = NetlinkIpAddress::new(address);
    link.send(&NetlinkRequest {
        kind: RTM_NEWADDR,
        flags: CREATE,
        // The fields of an `ifaddrmsg`.
        header_fields: &[
            &[address.family, prefix, flags, RT_SCOPE_UNIVERSE],
            &link.index,
        ],
        attributes: &[address.attribute(IFA_LOCAL), address.attribute(IFA_ADDRESS)],
    })
}

/// Adds a default route through `gateway` on the link `name`, or replaces the existing one.
///
/// # Errors
///
/// Fails with `ENODEV` if there is no such link, and otherwise with the kernel's errno, such as
/// `ENETUNREACH` if `gateway` is outside the link's networks.
pub fn add_default_route(name: &str, gateway: IpAddr) -> Result {
    request_route(name, gateway, 0).context("add a route through", name)
}

/// Adds a default route with the `onlink` flag, so `gateway` may be outside the link's networks.
pub(super) fn add_default_route_on_link(name: &str, gateway: IpAddr) -> Result {
    request_route(name, gateway, RTNH_F_ONLINK).context("add a route through", name)
}

fn request_route(name: &str, gateway: IpAddr, flags: u32) -> rustix::io::Result<()> {
    const RT_TABLE_MAIN: u8 = 254;
    const RTN_UNICAST: u8 = 1;
    const RTA_OIF: u16 = 4;
    const RTA_GATEWAY: u16 = 5;
    let link = LinkSocket::open(name)?;
    let gateway = NetlinkIpAddress::new(gateway);
    let mut route = [0; size_of::<rtmsg>()];
    route[offset_of!(rtmsg, rtm_family)] = gateway.family;
    route[offset_of!(rtmsg, rtm_table)] = RT_TABLE_MAIN;
    route[offset_of!(rtmsg, rtm_protocol)] = RTPROT_BOOT as u8;
    route[offset_of!(rtmsg, rtm_type)] = RTN_UNICAST;
    route[offset_of!(rtmsg, rtm_flags)..].copy_from_slice(&flags.to_ne_bytes());
    let output_link = NetlinkAttribute {
        kind: RTA_OIF,
        value: &link.index,
    };
    link.send(&NetlinkRequest {
        kind: RTM_NEWROUTE,
        flags: CREATE,
        header_fields: &[&route],
        attributes: &[gateway.attribute(RTA_GATEWAY), output_link],
    })
}

/// An IPv4 or IPv6 address in the form that a netlink request needs.
struct NetlinkIpAddress {
    family: u8,
    octets: heapless::Vec<u8, 16>,
}

impl NetlinkIpAddress {
    fn new(address: IpAddr) -> Self {
        match address {
            IpAddr::V4(address) => Self {
                family: AddressFamily::INET.as_raw() as u8,
                octets: address.octets().into(),
            },
            IpAddr::V6(address) => Self {
                family: AddressFamily::INET6.as_raw() as u8,
                octets: address.octets().into(),
            },
        }
    }

    fn attribute(&self, kind: u16) -> NetlinkAttribute<'_> {
        NetlinkAttribute {
            kind,
            value: &self.octets,
        }
    }
}
