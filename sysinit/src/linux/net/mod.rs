//! Configuring network links, addresses and routes. See
//! [`rtnetlink(7)`](https://man7.org/linux/man-pages/man7/rtnetlink.7.html).

mod address;
pub mod dhcp;
mod link;
mod netlink;

pub use address::{add_address, add_default_route};
pub use link::{loopback, set_down, set_hardware_address, set_mtu, set_up};
