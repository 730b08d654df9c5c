//! Getting an IPv4 address from a DHCP server. See
//! [RFC 2131](https://www.rfc-editor.org/rfc/rfc2131).
//!
//! ```no_run
//! use core::time::Duration;
//!
//! let lease = sysinit::net::dhcp::request("eth0", Duration::from_secs(10))?;
//! lease.apply("eth0")?;
//! # Ok::<(), sysinit::Error>(())
//! ```
//!
//! Nothing renews the lease in the background. A system that runs for longer than
//! [`Lease::duration`] must request a lease again, or start a full DHCP client.

mod client;
mod datagram;
mod lease;
mod message;

pub use client::request;
pub use lease::Lease;
