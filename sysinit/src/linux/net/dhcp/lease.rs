//! Defines a DHCP lease, and configures a network interface from one.

use core::net::Ipv4Addr;
use core::time::Duration;

use crate::linux::error::Result;
use crate::linux::net::{address, link};

/// An IPv4 address that a DHCP server has leased, and the network settings that came with it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lease {
    pub(super) address: Ipv4Addr,
    pub(super) prefix: u8,
    pub(super) gateway: Option<Ipv4Addr>,
    pub(super) name_servers: heapless::Vec<Ipv4Addr, 3>,
    pub(super) mtu: Option<u32>,
    pub(super) seconds: u32,
}

impl Lease {
    /// Configures the link `name` with the lease's MTU, address and default route. Configuring the
    /// [name servers](Self::name_servers) is left to the caller.
    ///
    /// # Errors
    ///
    /// Fails with `ENODEV` if there is no such link, or with the kernel's errno if it rejects the
    /// MTU, the address or the route. Settings that were applied before the failure remain.
    pub fn apply(&self, name: &str) -> Result {
        if let Some(mtu) = self.mtu {
            link::set_mtu(name, mtu)?;
        }
        address::add_address(name, self.address.into(), self.prefix)?;
        if let Some(gateway) = self.gateway {
            // Add the route with the `onlink` flag. Some clouds lease a /32 address, and the
            // gateway is then outside the link's network.
            address::add_default_route_on_link(name, gateway.into())?;
        }
        Ok(())
    }

    /// Returns the leased address.
    pub fn address(&self) -> Ipv4Addr {
        self.address
    }

    /// Returns the length of the network prefix in bits, or 32 if the server sent no subnet mask.
    pub fn prefix(&self) -> u8 {
        self.prefix
    }

    /// Returns the first router that the server listed, if any.
    pub fn gateway(&self) -> Option<Ipv4Addr> {
        self.gateway
    }

    /// Returns the first three DNS servers, which is as many as `/etc/resolv.conf` supports.
    pub fn name_servers(&self) -> &[Ipv4Addr] {
        &self.name_servers
    }

    /// Returns the MTU, if the server sent one of at least 68 bytes.
    pub fn mtu(&self) -> Option<u32> {
        self.mtu
    }

    /// Returns how long the lease is valid. An infinite lease is reported as `u32::MAX` seconds.
    pub fn duration(&self) -> Duration {
        Duration::from_secs(self.seconds.into())
    }
}
